"""What all families share: scenarios, simulators, tasks, policies, views, and the registries that name them."""
