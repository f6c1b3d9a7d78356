"""TLS for an MQTT source, and what to tell the user when either side refuses a certificate."""

import os
import re
import ssl

from stream_cliques.errors import SettingsError
from stream_cliques.tls import client_context

ENVIRONMENT = "STREAM_CLIQUES_MQTT_"
CLIENT_FILES = f"{ENVIRONMENT}CERT_FILE and {ENVIRONMENT}KEY_FILE"
# OpenSSL's codes for the faults that another authority would not mend.
_OUT_OF_DATE, _WRONG_NAME = (9, 10), (62, 64)
_CERTIFICATE_ALERT = re.compile(r"alert ([a-z ]*certificate[a-z ]*?|unknown ca)(?: \(|$)")


def tls_context() -> ssl.SSLContext:
    authority, certificate, key = (
        os.environ.get(f"{ENVIRONMENT}{name}_FILE") or None for name in ("CA", "CERT", "KEY")
    )
    try:
        context = client_context(authority)
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise SettingsError(
            f"cannot load the TLS files: {error.strerror}. Check {ENVIRONMENT}CA_FILE, "
            "_CERT_FILE and _KEY_FILE."
        ) from None
    return context


def distrust(error: ssl.SSLCertVerificationError) -> str:
    """Why the broker's certificate was refused, and the remedy."""
    remedy = f"Name the authority that signed it in {ENVIRONMENT}CA_FILE."
    if error.verify_code in _WRONG_NAME:
        remedy = "Give the host as the certificate names it."
    elif error.verify_code in _OUT_OF_DATE:
        remedy = "Renew it, or check this machine's clock."
    return f"its certificate is not trusted ({error.verify_message}). {remedy}"


def client_refusal(error_text: str) -> str | None:
    """The cause and the remedy, if this is the broker's TLS alert about the client's certificate."""
    if alert := _CERTIFICATE_ALERT.search(error_text):
        return f"it wants a client certificate that it trusts ({alert[1]}). Check {CLIENT_FILES}."
    return None
