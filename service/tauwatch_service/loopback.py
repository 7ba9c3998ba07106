"""Whether a host is this machine's own, so that it needs neither a token nor a proxy."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
