"""Scores some rules and the oracle on fed_cache-v0. This is what `make demo` runs."""

import edgemarl

TASK = "fed_cache-v0"

print(f"{TASK}, 32 test episodes. A score of 0 is random placement, and 1 is the oracle.\n")
print(f"{'policy':12}{'score':>7}  {'95% interval':16}{'cost':>7}{'hit rate':>10}")
for policy in ("random", "thompson", "lfu", "lru", "cooperative", "static", "oracle"):
    result = edgemarl.evaluate(policy, TASK)
    interval = "[{:.3f}, {:.3f}]".format(*result.interval)
    cost, hit_rate = result.metrics["cost"].mean, result.metrics["hit_rate"].mean
    print(f"{policy:12}{result.score:7.3f}  {interval:16}{cost:7.0f}{hit_rate:10.1%}", flush=True)
