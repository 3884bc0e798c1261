"""What the vehicular methods share: the description of the task, and DDPG."""
