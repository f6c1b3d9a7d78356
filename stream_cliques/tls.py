"""What the clients of brokers and of webhooks trust."""

import ssl


def client_context(authority: str | None = None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=authority)
    # Python 3.13 turned this on. It refuses an authority without the key usage extension, which is
    # what `openssl req -x509` makes. The chain, the dates and the name are still checked.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
