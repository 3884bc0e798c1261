"""What a policy is, how policies drive a simulator, and the bases of the heuristics. Nothing here needs torch."""
