"""Makes up what a Dogtag CA leaves behind, in a folder: its keys, CS.cfg, profiles, and two exports of its database.

`ca.ldif` is the first export and `later.ldif` the second. Each certificate is also in NAME.pem, with NAME.key.
The server's clock is nine hours ahead of UTC. Every password is the one in KENNEL_PASSWORD.
"""

import base64
import hashlib
import os
import shutil
import sys
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, pkcs12

FOLDER = Path(sys.argv[1])
PASSWORD = os.environ["KENNEL_PASSWORD"].encode()
BASE = "o=pki-tomcat-CA"
NOW = datetime.now(timezone.utc).replace(microsecond=0)
REVOKED_AT = datetime(2024, 3, 1, 12, 0, 0, tzinfo=timezone.utc)
LONG_AGO = datetime(2024, 1, 1, tzinfo=timezone.utc)
CA_NAME = "CN=CA Signing Certificate,O=EXAMPLE"
OCSP_URL = "http://ca.example.com:8080/ca/ocsp"


@dataclass
class Issued:
    certificate: x509.Certificate
    key: object


def issue(name, serial, subject, issuer=None, days=200, is_ca=False, key=None, since=LONG_AGO):
    key = key or ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string(subject)
    signer = issuer.key if issuer else key
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else subject, subject, key.public_key(), serial, since.replace(tzinfo=None)
    ).not_valid_after(NOW + timedelta(days=days))
    builder = builder.add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False)
    if is_ca:
        builder = builder.add_extension(x509.BasicConstraints(True, None), True)
        builder = builder.add_extension(x509.KeyUsage(True, *[False] * 4, True, True, False, False), True)
        builder = builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
    else:
        purposes = [x509.ExtendedKeyUsageOID.SERVER_AUTH, x509.ExtendedKeyUsageOID.CLIENT_AUTH]
        builder = builder.add_extension(x509.ExtendedKeyUsage(purposes), False)
    certificate = builder.sign(signer, hashes.SHA256())
    (FOLDER / f"{name}.pem").write_bytes(certificate.public_bytes(Encoding.PEM))
    clear = key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (FOLDER / f"{name}.key").write_bytes(clear)
    return Issued(certificate, key)


def save_pkcs12(name, issued):
    protection = serialization.BestAvailableEncryption(PASSWORD)
    content = pkcs12.serialize_key_and_certificates(name.encode(), issued.key, issued.certificate, None, protection)
    (FOLDER / f"{name}.p12").write_bytes(content)


def entry(dn, *pairs):
    text = ""
    for name, value in [("dn", f"{dn},{BASE}"), ("objectClass", "top"), *pairs]:
        line = f"{name}:: {base64.b64encode(value).decode()}" if isinstance(value, bytes) else f"{name}: {value}"
        text += "\n ".join(line[start : start + 76] for start in range(0, len(line), 76)) + "\n"
    return text + "\n"


def local(time):
    return (time + timedelta(hours=9)).strftime("%Y%m%d%H%M%SZ")


def prefixed(number):
    return f"{len(str(number)):02}{number}"


def record(issued, profile="caServerCert", reason=None, der=None, more=()):
    certificate = issued.certificate
    status = [("certStatus", "VALID")]
    if reason is not None:
        status = [("certStatus", "REVOKED"), ("revInfo", f"{local(REVOKED_AT)};CRLReasonExtension={reason}")]
    return entry(
        f"cn={certificate.serial_number},ou=certificateRepository,ou=ca",
        ("objectClass", "certificateRecord"),
        ("serialno", prefixed(certificate.serial_number)),
        ("metaInfo", f"profileId:{profile}"),
        ("metaInfo", "challengePhrase:a-secret-of-the-requester"),
        ("notBefore", local(certificate.not_valid_before_utc)),
        ("issuerName", certificate.issuer.rfc4514_string()),
        ("userCertificate;binary", der or certificate.public_bytes(Encoding.DER)),
        *status,
        ("issuedBy", "caadmin"),
        ("cn", certificate.serial_number),
        *more,
    )


def issuing_point(number, delta_number, revoked):
    builder = x509.CertificateRevocationListBuilder().issuer_name(ca.certificate.subject)
    builder = builder.last_update(NOW - timedelta(hours=1)).next_update(NOW + timedelta(hours=3))
    for serial, reason in revoked:
        listed = x509.RevokedCertificateBuilder(serial, REVOKED_AT.replace(tzinfo=None))
        builder = builder.add_revoked_certificate(listed.add_extension(x509.CRLReason(reason), False).build())
    crl = builder.add_extension(x509.CRLNumber(number), False).sign(ca.key, hashes.SHA256())
    return entry(
        "cn=MasterCRL,ou=crlIssuingPoints,ou=ca",
        ("objectClass", "crlIssuingPointRecord"),
        ("cn", "MasterCRL"),
        ("crlNumber", prefixed(number)),
        ("deltaNumber", prefixed(delta_number)),
        ("certificateRevocationList", crl.public_bytes(Encoding.DER)),
    )


def password_hashes():
    salt = os.urandom(64)
    text = lambda value: base64.b64encode(value).decode()
    packed = (2048).to_bytes(4, "big") + salt + hashlib.pbkdf2_hmac("sha256", PASSWORD, salt, 2048, 256)
    dollars = lambda digest: f"1000${text(salt)}${text(hashlib.pbkdf2_hmac(digest, PASSWORD, salt, 1000))}"
    return {
        "caadmin": "{PBKDF2_SHA256}" + text(packed),
        "agent": "{PBKDF2-SHA512}" + dollars("sha512"),
        "ann": "{PBKDF2}" + dollars("sha1"),
        "bob": "{SSHA384}" + text(hashlib.sha384(PASSWORD + salt).digest() + salt),
        "carl": "{CRYPT}abcdefghijklm",
        "admin": "{PBKDF2-SHA1}" + dollars("sha1"),
    }


def user(name, password, is_later):
    pairs = [("objectClass", "inetOrgPerson"), ("objectClass", "cmsuser"), ("uid", name), ("cn", name), ("sn", name)]
    if name == "agent":
        own = (stale if is_later else agent).certificate
        pairs += [("userCertificate", it.certificate.public_bytes(Encoding.DER)) for it in (stale, agent)]
        pairs += [("description", f"2;{own.serial_number};{CA_NAME};{own.subject.rfc4514_string()}")]
    return entry(f"uid={name},ou=People", *pairs, ("userPassword", password.encode()))


def group(name, members, removed=()):
    pairs = [("uniqueMember;vucsn-65e1", f"uid={member}, ou=people, {BASE}") for member in members]
    pairs += [("uniqueMember;vucsn-65e1;vdcsn-65e2;deleted", f"uid={member},ou=people,{BASE}") for member in removed]
    return entry(f"cn={name},ou=groups", ("objectClass", "groupOfUniqueNames"), ("cn", name), *pairs)


def authority(name, issued):
    pairs = [("authorityDN", issued.certificate.subject.rfc4514_string()), ("authorityEnabled", "TRUE")]
    parent = [] if issued is ca else [("authorityParentID", "host")]
    return entry(f"cn={name},ou=authorities,ou=ca", ("objectClass", "authority"), *pairs, *parent)


FOLDER.mkdir()
earlier_ca = issue("earlier-ca", 1, CA_NAME, days=2000, is_ca=True, since=LONG_AGO - timedelta(days=900))
ca = issue("ca", 2, CA_NAME, days=3000, is_ca=True, key=rsa.generate_private_key(65537, 2048))
vpn_ca = issue("vpn-ca", 3, "CN=VPN CA,O=EXAMPLE", ca, days=2000, is_ca=True)
lost_ca = issue("lost-ca", 4, "CN=Lost CA,O=EXAMPLE", ca, days=2000, is_ca=True)
impostor = issue("impostor", 5, CA_NAME, is_ca=True)
for name, issued in [("ca", ca), ("earlier-ca", earlier_ca), ("vpn-ca", vpn_ca)]:
    save_pkcs12(name, issued)


def server(name, serial, issuer=ca, **options):
    return issue(name, serial, f"CN={name}.example.com,O=EXAMPLE", issuer, **options)


www = server("www", 0x10, days=10)
stolen = server("stolen", 0x11)
replaced = server("replaced", 0x12)
held = server("held", 0x13)
released = server("released", 0x14)
expired = server("expired", 0x15, days=-100)
random_serial = server("random", 2**128 - 159)
weak = server("weak", 0x16, key=rsa.generate_private_key(65537, 1024))
forged = server("forged", 0x17, impostor)
damaged = server("damaged", 0x18)
removed = server("removed", 0x19)
agent = issue("agent", 0x1A, "UID=agent", ca, days=10)
stale = issue("stale", 0x1B, "UID=agent", ca, key=agent.key)
vpn = server("vpn", 0x20, vpn_ca)
vpn_revoked = server("vpn-revoked", 0x21, vpn_ca)
lost = server("lost", 0x22, lost_ca)
early = server("early", 0x30, earlier_ca)
early_revoked = server("early-revoked", 0x31, earlier_ca)
newer = server("newer", 0x40)
PRUNED = 0x50
PASSWORDS = password_hashes()

shutil.copytree(Path(__file__).parent.parent / "fixtures/dogtag/profiles", FOLDER / "profiles/ca")
server_profile = (FOLDER / "profiles/ca/caServerCert.cfg").read_text()
agents_profile = server_profile.replace("vetted by", "for") + "auth.instance_id=AgentCertAuth\n"
(FOLDER / "profiles/ca/caAgentServerCert.cfg").write_text(agents_profile.replace("400", "1"))
(FOLDER / "CS.cfg").write_text(f"auths.instance.AgentCertAuth.pluginName=AgentCertAuth\nca.defaultOcspUri={OCSP_URL}\n")


def export(is_later):
    flags = x509.ReasonFlags
    listed = [(0x11, flags.key_compromise), (0x13, flags.certificate_hold), (0x14, flags.certificate_hold)]
    acls = ['certServer.ca.certificates:list:allow (list) group="Certificate Manager Agents":Search']
    acls += ['wiki:read:allow (read) user="anybody":Wiki'] * is_later
    profile = [("objectClass", "certProfile"), ("cn", "caAgentServerCert"), ("classId", "caEnrollImpl")]
    entries = [
        entry("ou=certificateRepository,ou=ca", ("objectClass", "repository"), ("serialno", "011")),
        entry("cn=aclResources", ("objectClass", "CertACLS"), *[("resourceACLS", acl) for acl in acls]),
        entry("cn=aclResources,o=kra", ("objectClass", "CertACLS"), ("resourceACLS", 'kra:x:allow (x) user="ann":')),
        *[user(name, password, is_later) for name, password in PASSWORDS.items() if not (is_later and name == "carl")],
        group("Certificate Manager Agents", ["caadmin", "agent"] + ["bob"] * is_later, removed=["ann"]),
        group("Administrators", ["caadmin", "admin"]),
        group("Auditors", [] if is_later else ["bob"]),
        *[authority(name, it) for name, it in [("host", ca), ("vpn", vpn_ca), ("lost", lost_ca)]],
        entry("cn=caAgentServerCert,ou=certificateProfiles,ou=ca", *profile, ("certProfileConfig", agents_profile.encode())),
        entry("cn=9,ou=ca,ou=requests", ("objectClass", "request"), ("requestState", "pending")),
        issuing_point(4711 + 100 * is_later, 4712, listed + [(PRUNED, flags.superseded)]),
        *[record(it, "caCACert") for it in (earlier_ca, ca, vpn_ca, lost_ca)],
        *[record(it) for it in (released, expired, random_serial, weak, forged, vpn, lost, early)],
        *[record(it, "caUserCert") for it in (agent, stale)],
        record(stolen, reason=1),
        record(held, reason=6),
        record(vpn_revoked, reason=5),
        record(early_revoked, reason=3),
        record(damaged, reason=4, der=None if is_later else b"\x30\x03abc"),
        record(removed, more=[("objectClass", "nsTombstone")]),
        # The later export is of a clone that never learnt of this revocation.
        record(replaced, reason=None if is_later else 4),
        record(www, reason=5 if is_later else None),
        *[record(newer)] * is_later,
    ]
    return "version: 1\n\n" + "".join(f"# entry-id: {number}\n{text}" for number, text in enumerate(entries, 1))


(FOLDER / "ca.ldif").write_text(export(False))
(FOLDER / "later.ldif").write_text(export(True))
