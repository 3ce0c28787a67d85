"""Enrols and renews with Dogtag's own client, at an instance that a Dogtag CA has been moved into."""

import sys

import pki
from pki.account import AccountClient
from pki.cert import CertClient
from pki.client import PKIConnection

HOST, PORT = sys.argv[1].split(":")
REQUEST = {"cert_request_type": "pkcs10", "cert_request": open("any.csr").read()}


def connect(holder=None):
    connection = PKIConnection("https", HOST, PORT, cert_paths="ca/ca.pem")
    connection.session.trust_env = False
    if holder:
        connection.set_authentication_cert(f"dogtag/{holder}.pem", f"dogtag/{holder}.key")
    return connection


session = connect("agent")
AccountClient(session, "ca").login()
agent, anybody = CertClient(session), CertClient(connect())

[result] = agent.enroll_cert("caAgentServerCert", REQUEST)
assert result.cert.subject_dn == "CN=app.example.com", result.cert.subject_dn

inputs = {**REQUEST, "cert_request": open("dora.csr").read(), "sn_uid": "dora", "sn_cn": "Lee, Dora"}
request = anybody.create_enrollment_request("caUserCert", inputs)
[pending] = anybody.submit_enrollment_request(request)
agent.approve_request(pending.request_id)
assert agent.get_cert(anybody.get_request(pending.request_id).cert_id).subject_dn == r"UID=dora,CN=Lee\, Dora"

[pending] = anybody.submit_enrollment_request(anybody.create_enrollment_request("caManualRenewal", {"serial_num": "16"}))
assert pending.request_status == "pending"
agent.approve_request(pending.request_id)
renewed = agent.get_cert(anybody.get_request(pending.request_id).cert_id)
assert renewed.subject_dn == "CN=www.example.com,O=EXAMPLE"

# Dogtag's short serial numbers are in order among Kennel's long ones, and a key that is too weak today is no obstacle.
found = [it.serial_number for it in agent.list_certs(serial_from="0x15", serial_to="0x16")]
assert sorted(found) == ["0x15", "0x16"], found
assert agent.get_cert(0x16).subject_dn == "CN=weak.example.com,O=EXAMPLE"
try:
    agent.get_cert(0x50)
    raise AssertionError("there is a certificate where only a revocation was imported")
except pki.PKIException as error:
    assert "all that was imported" in error.message, error.message
