"""Requests to a service: its address, the retries, and refusals as errors."""

import ssl
from time import monotonic, sleep
from typing import Any

import httpx

from tauwatch.errors import ConflictError, InputError, TauwatchError
from tauwatch_service.loopback import is_loopback

Json = dict[str, Any]

RETRY_SECONDS = 1.0
# A large batch on a busy disk is slow to be acknowledged.
_TIMEOUT = httpx.Timeout(60.0, connect=5.0)
# Overload, and what a proxy answers while the service behind it restarts.
_PASSING = (502, 503, 504)
_REFUSALS = {409: ConflictError, 422: InputError}


class UnavailableError(TauwatchError):
    """The service is down or overloaded, so the same request may succeed later."""


class Connection:
    def __init__(
        self, url: str, token: str | None, transport: httpx.BaseTransport | None, patience: float
    ) -> None:
        address = _parse_address(url)
        if token and not (token.isascii() and token.isprintable() and token == token.strip()):
            raise InputError("a token must be printable ASCII, with no space at either end")
        self._url = str(address.copy_with(userinfo=b""))
        self._patience = patience
        self._has_answered = False
        self._http = httpx.Client(
            base_url=f"{str(address).rstrip('/')}/api/v1",
            headers={"Authorization": f"Bearer {token}"} if token else None,
            timeout=_TIMEOUT,
            transport=transport,
            verify=_trusted() if address.scheme == "https" else True,
            trust_env=not is_loopback(address.host),
        )

    def close(self) -> None:
        self._http.close()

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        started, waited = monotonic(), 0.0
        while True:
            try:
                reply = self._http.request(method, path, **options)
            except httpx.RequestError as error:
                problem = f"cannot reach tauwatch at {self._url}: {error or type(error).__name__}"
                pause = RETRY_SECONDS
            else:
                self._has_answered = True
                if reply.status_code not in _PASSING:
                    return reply
                problem, pause = self._refusal(reply), _retry_after(reply)
            waited = max(waited, monotonic() - started) + pause
            if not self._has_answered or waited > self._patience:
                raise UnavailableError(problem)
            sleep(pause)

    def read(self, reply: httpx.Response, expected: str) -> Json:
        body = _body(reply)
        if not reply.is_success or expected not in body:
            raise _REFUSALS.get(reply.status_code, TauwatchError)(self._refusal(reply))
        return body

    def _refusal(self, reply: httpx.Response) -> str:
        unexplained = f"{self._url} gave a reply that is not tauwatch's (HTTP {reply.status_code})"
        return str(_body(reply).get("detail", unexplained))


def _parse_address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
        if address.scheme in ("http", "https") and address.host and 0 < (address.port or 80) < 2**16:
            return address
    except httpx.InvalidURL:
        pass
    raise InputError(f"{url!r} is not an address such as http://127.0.0.1:8750")


def _trusted() -> ssl.SSLContext:
    """Heeds SSL_CERT_FILE and SSL_CERT_DIR on loopback too, where the variables for proxies are ignored."""
    try:
        return httpx.create_ssl_context()
    except OSError as error:
        raise InputError(f"cannot read certificates from SSL_CERT_FILE: {error.strerror}") from None


def _retry_after(reply: httpx.Response) -> float:
    header = reply.headers.get("Retry-After", "")
    return max(float(header) if header.isdecimal() else 0.0, RETRY_SECONDS)


def _body(reply: httpx.Response) -> Json:
    try:
        body = reply.json()
    except ValueError:
        return {}
    return body if isinstance(body, dict) else {}
