"""TLS to the broker, and what its failures mean."""

import ssl
from typing import Any

from hushpath.transports.failures import LinkError
from hushpath.transports.mqtt.settings import Settings

# OpenSSL's codes for a certificate that is not yet, or no longer, valid.
_OUT_OF_DATE = (9, 10)


def tls_context(settings: Settings, failures: list[ssl.SSLError]) -> ssl.SSLContext:
    """Reads the files anew, so that renewed ones are used. `failures` hears of failed reads."""

    class Socket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            try:
                super().do_handshake(block)
            except OSError:
                # paho leaves it to the garbage collector.
                self.close()
                raise

        def recv(self, *arguments: Any, **options: Any) -> bytes:
            # TLS 1.3 refuses a client certificate only here, and paho keeps that to itself.
            try:
                return super().recv(*arguments, **options)
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
                raise
            except ssl.SSLError as error:
                failures.append(error)
                raise

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.sslsocket_class = Socket
    try:
        if settings.ca:
            context.load_verify_locations(settings.ca)
        else:
            context.load_default_certs()
    except OSError:
        raise LinkError(f"{settings.ca} holds no PEM certificate in ASCII", mistake=True) from None
    try:
        if settings.cert:
            # Without a password, OpenSSL would ask the terminal for one.
            context.load_cert_chain(settings.cert, settings.key, password="")
    except OSError:
        raise LinkError(
            f"cannot use the client certificate {settings.cert}: it must be PEM, "
            f"with its own unencrypted key in {settings.key or 'the same file or the setting key'}",
            mistake=True,
        ) from None
    return context


def explain_tls(error: ssl.SSLError) -> LinkError | None:
    """None if the link only broke."""
    if isinstance(error, ssl.SSLCertVerificationError):
        # A device without a battery has the wrong date for a while after it starts.
        dated = error.verify_code in _OUT_OF_DATE
        advice = "its dates and this clock" if dated else "the host name and the setting ca"
        return LinkError(
            f"the broker's TLS certificate is not trusted ({error.verify_message}): check {advice}",
            mistake=not dated,
        )
    reason = (getattr(error, "reason", None) or "").lower().replace("_", " ")
    if not reason or "eof" in reason:
        return None
    if "alert" in reason:
        return LinkError(
            f"the broker refused TLS ({reason}): check the settings cert and key",
            mistake="internal error" not in reason,
        )
    if "version" in reason or "protocol" in reason:
        return LinkError(f"TLS with the broker failed ({reason}): check the port", mistake=True)
    return LinkError(f"TLS with the broker failed ({reason})")
