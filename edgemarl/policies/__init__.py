"""What a policy is, how policies drive a simulator, and the heuristics. Nothing here needs torch."""
