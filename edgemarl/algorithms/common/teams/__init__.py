"""What the methods with centralised training share.

A team is the agents of one episode at one step. They are consecutive sub-environments of the `VecEnv`, and
consecutive rows of every batch that these methods learn from.
"""
