"""Lists the issuers with Dogtag's own client, and enrols from one that it chooses. The argument is the server's port."""

import os
import pathlib
import sys

import pki.authority
import pki.cert
import pki.client

connection = pki.client.PKIConnection("https", "localhost", sys.argv[1], cert_paths="ca/ca.pem")
connection.authenticate("admin", os.environ["KENNEL_PASSWORD"])
authorities = pki.authority.AuthorityClient(connection)

listed = {authority.aid: authority for authority in authorities.list_cas()}
assert listed["default"].is_host_authority and not listed["vpn"].is_host_authority
assert authorities.get_ca("vpn").dn == "CN=VPN" and listed["vpn"].parent_aid == "default"
assert authorities.get_cert("vpn", "PEM").strip() == pathlib.Path("vpn.pem").read_text()

certificates = pki.cert.CertClient(connection)
inputs = {"cert_request_type": "pkcs10", "cert_request": pathlib.Path("any.csr").read_text()}
assert certificates.enroll_cert("vpn", inputs, authority="vpn")[0].cert.issuer_dn == "CN=VPN"
try:
    certificates.enroll_cert("user", inputs, authority="vpn")
except Exception as refusal:
    assert "come from the issuer `default`" in str(refusal), refusal
else:
    sys.exit("a certificate came from another issuer than was asked for")
