"""Single allocation with or without fixed costs and hub capacities: its proof and its GA."""
