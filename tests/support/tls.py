"""Both ends of TLS on loopback."""

import ssl

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from testkit.senders import SEED
from testkit.senders.keys import certificate_pem, rsa_key


def server_context(folder):
    key = rsa_key(SEED).private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (folder / "server.pem").write_bytes(key + certificate_pem(SEED).encode())
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "server.pem")
    return context


def trusting_context(*, check_hostname=False):
    """The certificate names no host."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cadata=certificate_pem(SEED))
    context.check_hostname = check_hostname
    return context
