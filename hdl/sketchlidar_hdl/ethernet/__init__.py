"""UDP, ARP and ping on gigabit Ethernet, in place of the device's UART."""
