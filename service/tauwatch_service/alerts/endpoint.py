"""Posts JSON to a hook's address."""

import math
import ssl
import time
from email.utils import mktime_tz, parsedate_tz
from importlib.metadata import version

import httpx

from tauwatch_service.alerts.hook import Hook
from tauwatch_service.alerts.sender import DeliveryError, silence
from tauwatch_service.loopback import is_loopback

# These blame the message. Any other failure may be the receiver's, or its address's, and may be mended.
_REFUSALS = frozenset((400, 406, 409, 413, 415, 422))
LONGEST_RETRY_AFTER = 3600.0


class Endpoint:
    def __init__(self, hook: Hook, path: str = "") -> None:
        """`path` is added to the hook's URL unless that ends with it."""
        silence("httpx", "httpcore")
        url = httpx.URL(hook.url.get_secret_value())
        self._url = url.copy_with(path=url.path.rstrip("/").removesuffix(path) + path) if path else url
        headers = httpx.Headers(
            {"user-agent": f"tauwatch/{version('tauwatch')}", "content-type": "application/json"}
        )
        headers.update({name: value.get_secret_value() for name, value in hook.headers.items()})
        self._client = httpx.AsyncClient(
            headers=headers,
            timeout=None,  # `Delivery` limits the whole exchange
            follow_redirects=False,
            verify=ssl.create_default_context(),
            trust_env=not is_loopback(url.host),
        )

    async def post(self, body: bytes, headers: dict[str, str] | None = None) -> None:
        """The reply's body is never read, so it can be neither too long nor too slow."""
        try:
            async with self._client.stream("POST", self._url, content=body, headers=headers) as reply:
                status, retry_after = reply.status_code, reply.headers.get("retry-after", "")
        except (httpx.HTTPError, OSError) as error:
            raise DeliveryError(_cause(error)) from None
        if not 200 <= status < 300:
            redirect = ", and redirects are not followed" if 300 <= status < 400 else ""
            raise DeliveryError(
                f"the receiver answered {status}{redirect}",
                refused=status in _REFUSALS,
                retry_after=seconds_to_wait(retry_after),
            )

    async def close(self) -> None:
        await self._client.aclose()


def seconds_to_wait(retry_after: str) -> float:
    """From a Retry-After header, which holds seconds or a date; 0 if it holds neither."""
    try:
        date = parsedate_tz(retry_after)
        seconds = mktime_tz(date) - time.time() if date else float(retry_after)
    except (ValueError, OverflowError):
        return 0
    return 0 if math.isnan(seconds) else min(max(seconds, 0), LONGEST_RETRY_AFTER)


def _cause(error: BaseException) -> str:
    link: BaseException | None = error
    while link:
        if isinstance(link, ssl.SSLCertVerificationError):
            return "the receiver's certificate is not trusted"
        link = link.__cause__ or link.__context__
    if isinstance(error, httpx.ConnectError):
        return "cannot connect to the receiver"
    return f"the exchange with the receiver broke off ({type(error).__name__})"
