import gzip
import hmac
import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from hookgate_cli.app import hookgate
from hookgate_cli.sending.gateway_event import gateway_event
from testkit.senders import NOW, OTHER_SEED, SEED, SENDERS, b64, deliver, secret_for

TEXT = SEED.decode()
BODY = deliver("github").body
MAC = hmac.digest(SEED, BODY, "sha256")


@pytest.fixture
def explain(tmp_path):
    def explain(scheme, request, secret=None, *options):
        data = request
        if not isinstance(request, bytes):
            data = json.dumps(gateway_event(scheme, request, NOW)).encode()
        (tmp_path / "capture").write_bytes(data)
        line = ["explain", "--scheme", scheme, str(tmp_path / "capture"), *options]
        return CliRunner().invoke(
            hookgate, line, secret or secret_for(scheme), catch_exceptions=False
        )

    return explain


def arrives_as(body, signed=BODY):
    return replace(deliver("github", body=signed), body=body)


def signed_with(value):
    return deliver("github", headers={"X-Hub-Signature-256": value})


def called_at(url):
    return replace(deliver("square", url=url), url="https://hooks.example.com/webhooks/square")


MISTAKES = [
    ("body_reserialised", "github", arrives_as(json.dumps(json.loads(BODY)).encode()), None),
    ("body_reserialised", "github", arrives_as(b"a=x+y", signed=b"a=x%20y"), None),
    ("newline_added", "github", arrives_as(BODY + b"\n"), None),
    ("newline_lost", "github", arrives_as(BODY, signed=BODY + b"\r\n"), None),
    ("line_endings", "github", arrives_as(b"a\r\nb", signed=b"a\nb"), None),
    ("text_encoding", "github", arrives_as(BODY.decode("latin-1").encode()), None),
    ("text_encoding", "github", arrives_as(BODY.decode().encode("latin-1")), None),
    ("base64_not_decoded", "github", arrives_as(b64(BODY).encode()), None),
    ("secret_quoted", "github", deliver("github"), f'"{TEXT}"'),
    ("secret_quoted", "svix", deliver("svix"), f"'{secret_for('svix')}'"),
    ("secret_decoding", "github", deliver("github"), SEED.hex()),
    ("secret_decoding", "svix", deliver("svix", seed=secret_for("svix").encode()), None),
    ("secret_prefix", "stripe", deliver("stripe", seed=b"whsec_" + SEED), None),
    ("signature_prefix", "github", signed_with(MAC.hex()), None),
    ("signature_encoding", "github", signed_with("sha256=" + b64(MAC)), None),
    (
        "signature_encoding",
        "line",
        deliver("line", body=BODY, headers={"x-line-signature": MAC.hex()}),
        None,
    ),
    ("other_scheme", "stripe", deliver("shopify"), None),
    ("other_scheme", "x-webhook", deliver("x-webhook-timestamped"), None),
    ("timestamp_unit", "stripe", deliver("stripe", now=NOW * 1000), None),
    ("clock_skew", "stripe", deliver("stripe", now=NOW - 900), None),
    ("other_url", "square", called_at("http://hooks.example.com/webhooks/square/"), None),
    ("other_url", "square", called_at("https://hooks.example.com/prod/webhooks/square"), None),
    ("secret_quoted newline_added", "github", arrives_as(BODY + b"\n"), f'"{TEXT}"'),
    ("unknown", "github", deliver("github", seed=OTHER_SEED), None),
]


@pytest.mark.parametrize(
    ("codes", "scheme", "sent", "secret"), MISTAKES, ids=[m[0] for m in MISTAKES]
)
def test_a_mistake_is_named_and_the_receiver_makes_no_such_guess(
    explain, world, codes, scheme, sent, secret
):
    result = explain(scheme, sent, secret, "--json")
    findings = json.loads(result.stdout)["findings"]
    assert (result.exit_code, [each["code"] for each in findings]) == (1, codes.split())
    assert all(each["remedy"] for each in findings)
    assert not any(each in result.output for each in (TEXT, MAC.hex(), "menu"))
    assert world.store(scheme, secret).post(scheme, sent).outcome[0] in (401, 503)


def test_when_nothing_fits_it_says_so(explain):
    assert "the secret or the body differs" in explain("github", deliver("github"), "other").output


@pytest.mark.parametrize("name", sorted(SENDERS))
def test_a_valid_request_exits_0_as_an_event_and_as_raw_http(explain, name):
    sent = deliver(name)
    lines = [f"POST {sent.url.partition('.com')[2]} HTTP/1.1", "Host: hooks.example.com"]
    lines += [f"{k}: {v}" for k, v in {**sent.headers, "Content-Length": len(sent.body)}.items()]
    raw = "\r\n".join([*lines, "", ""]).encode() + sent.body + b"\n"
    assert explain(name, sent).exit_code == 0
    assert explain(name, raw, None, "--now", str(NOW)).exit_code == 0


@pytest.mark.parametrize("data", [b"", b"hello", b"{}", b"POST / HTTP/1.1\nno header"])
def test_a_file_that_holds_no_request_is_one_line(explain, data):
    result = explain("github", data)
    assert (result.exit_code, len(result.output.splitlines())) == (1, 1)


def test_a_body_that_was_signed_and_then_gzipped_is_named_as_a_limit(explain, world):
    sent = replace(
        deliver("github", headers={"Content-Encoding": "gzip"}), body=gzip.compress(BODY)
    )
    assert world.store("github").post("github", sent).outcome[0] == 401
    assert "never decompresses" in explain("github", sent).output
    mangled = replace(sent, body=sent.body.decode(errors="replace").encode())
    assert "is gzipped" in explain("github", mangled).output


HEADER = f"X-Hub-Signature-256: sha256={MAC.hex()}"
PASTED = {
    "no request line": f"{HEADER}\n\n{BODY.decode()}",
    "no blank line": f"{HEADER}\n{BODY.decode()}",
    "GitHub's log": "Headers\nRequest URL: https://example.com/\nRequest method: POST\n"
    f"{HEADER}\nPayload\n{BODY.decode()}",
    "curl": f"curl -X POST https://example.com/ \\\n -H '{HEADER}' \\\n -d '{BODY.decode()}'\n",
}


@pytest.mark.parametrize("form", PASTED)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.thorough
def test_what_people_paste(explain, form, encoding, newline):
    data = PASTED[form].replace("\n", newline).encode(encoding)
    assert explain("github", data).output.startswith("Valid")
    assert "signature_mismatch" in explain("github", data, "another").output


def test_headers_a_body_and_a_source_whose_scheme_has_the_wrong_separator(tmp_path):
    (tmp_path / "body").write_bytes(BODY)
    (tmp_path / "s.toml").write_text(
        '[sources.a]\nscheme = "a"\n[schemes.a]\nsignature = "{header:S}"\n'
        'signed = "{header:Id}.{body}"'
    )
    for joint, expected in ((b".", "Valid"), (b":", 'signed = "{header:Id}:{body}"')):
        mac = hmac.digest(SEED, b"7" + joint + BODY, "sha256").hex()
        line = ["explain", "--source", "a", "--sources", str(tmp_path / "s.toml")]
        line += ["-H", f"S: {mac}", "-H", "Id: 7", "--body", str(tmp_path / "body")]
        assert expected in CliRunner().invoke(hookgate, line, TEXT).output
