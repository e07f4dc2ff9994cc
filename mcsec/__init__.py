"""Monte-Carlo worst-case secrecy rates of MISO wiretap channels."""
