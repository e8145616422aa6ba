"""Amazon SNS: an RSA signature over some of the body's fields, under a certificate of AWS's.

One certificate signs for all of a Region's customers, so the topic must be the source's own.
"""

from hookgate.errors import VerificationError
from hookgate.signing.reading.field_template import Field
from hookgate.signing.reading.request import to_bytes
from hookgate.signing.verifying.blocks.certificate import WRONG_SIGNATURE, certificate_at
from hookgate.signing.verifying.blocks.inputs import Inputs
from hookgate.signing.verifying.delivery import Signed, SignedFields
from hookgate.signing.verifying.matching import mismatch, offered_signatures
from hookgate.signing.verifying.requirements import matches

ALWAYS_SIGNED = ("Message", "MessageId", "Timestamp", "TopicArn", "Type")
SIGNED = sorted([*ALWAYS_SIGNED, "Subject", "SubscribeURL", "Token"])  # each, if it is present
TYPES = ("Notification", "SubscriptionConfirmation", "UnsubscribeConfirmation")
ALGORITHMS = {"1": "rsa-sha1", "2": "rsa-sha256"}
CERTIFICATES = r"https://sns\.{region:topic_arn}\.amazonaws\.com(\.cn)?/[\w-]{1,100}\.pem"


def check(inputs: Inputs) -> Signed:
    request = inputs.request
    offered = offered_signatures(inputs.signature, request)
    body = request.json if isinstance(request.json, dict) else {}
    signed = {name: body[name] for name in SIGNED if body.get(name) is not None}

    # The signed text is a line for each name and a line for each value. It has only one reading
    # if no field but Message has lines of its own, and MessageId marks where Message ends.
    if not all(name in signed for name in ALWAYS_SIGNED):
        raise VerificationError("signed_field_missing", f"expected {', '.join(ALWAYS_SIGNED)}")
    for name, value in signed.items():
        if not isinstance(value, str) or (name != "Message" and "\n" in value):
            raise VerificationError("signed_field_missing", f"{name} is not a line of text")
    text = to_bytes("".join(f"{name}\n{value}\n" for name, value in signed.items()))

    if not matches("{constant:topic_arn}", signed["TopicArn"], request.constants):
        raise VerificationError("field_mismatch", "TopicArn is not the source's topic_arn")
    algorithm = ALGORITHMS.get(str(body.get("SignatureVersion")))
    if signed["Type"] not in TYPES or not algorithm:
        raise VerificationError("field_mismatch", "Type or SignatureVersion is unknown")

    checker = certificate_at(inputs, str(body.get("SigningCertURL")), CERTIFICATES, algorithm)
    if not checker.matches([text], offered):
        raise mismatch(WRONG_SIGNATURE)
    fields = tuple(Field("json", name) for name in SIGNED)
    return Signed(0, [text], SignedFields(fields, request.holding(signed)))
