"""The methods that are Stable-Baselines3's own, with one policy for all agents of a type."""

from gymnasium.spaces import Box, Discrete

from edgemarl.extend import register_method

register_method("ppo", "stable_baselines3:PPO")
register_method("sac", "stable_baselines3:SAC", actions=Box)
register_method("td3", "stable_baselines3:TD3", actions=Box)
register_method("maskable_ppo", "sb3_contrib:MaskablePPO", actions=Discrete)
register_method("recurrent_ppo", "sb3_contrib:RecurrentPPO")
