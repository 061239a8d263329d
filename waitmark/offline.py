"""Switches off the analytics of Prefect and Great Expectations, and keeps loopback traffic away from any proxy.

It must run before either library is imported.
"""

import os
from ipaddress import ip_address
from urllib.parse import urlsplit

OFFLINE = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_API_HOST": "127.0.0.1",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_SITE_NO_PROXY = "WAITMARK_SITE_NO_PROXY"


def stay_offline() -> None:
    """Set the environment variables that switch analytics off, and keep local traffic away from any proxy."""
    os.environ.update(OFFLINE)
    listed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")).split(",")
    direct = [host.strip() for host in listed if host.strip()]
    os.environ.update(_no_proxy("*" if "*" in direct else ",".join(dict.fromkeys([*direct, *_LOOPBACK]))))


def ignore_proxies() -> None:
    """Make this process and its children ignore every proxy. It is for a process that talks only to loopback.

    To exempt loopback is not enough: httpx sets up each proxy that it is told of, and fails on a kind that it lacks.
    """
    os.environ.setdefault(_SITE_NO_PROXY, os.environ.get("no_proxy", ""))
    os.environ.update(_no_proxy("*"))


def site_proxies() -> dict[str, str]:
    """Return the environment variables that undo `ignore_proxies`, for a child that may talk to other machines."""
    return _no_proxy(os.environ[_SITE_NO_PROXY]) if _SITE_NO_PROXY in os.environ else {}


def is_loopback(url: str) -> bool:
    """Whether this address names the machine's own loopback interface."""
    try:
        host = urlsplit(url).hostname or ""
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def _no_proxy(hosts: str) -> dict[str, str]:
    return {"no_proxy": hosts, "NO_PROXY": hosts}
