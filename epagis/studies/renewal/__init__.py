"""How often each main breaks, and which mains to renew with each year's budget."""
