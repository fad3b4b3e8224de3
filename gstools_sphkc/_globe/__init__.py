"""Fields as 3-D globes. Only here is PyVista imported, and only when called."""
