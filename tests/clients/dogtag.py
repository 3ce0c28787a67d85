"""Drives a demo instance with Dogtag's own client. The argument is the server's host:port."""

import os
import sys

import pki
from pki.account import AccountClient
from pki.cert import CertClient
from pki.client import PKIConnection
from pki.profile import ProfileClient

HOST, PORT = sys.argv[1].split(":")
PASSWORD = os.environ["KENNEL_PASSWORD"]
REQUEST = {"cert_request_type": "pkcs10", "cert_request": open("any.csr").read()}


def connect(user=None, password=PASSWORD):
    connection = PKIConnection("https", HOST, PORT, cert_paths="ca/ca.pem")
    connection.session.trust_env = False
    if user:
        connection.authenticate(user, password)
        AccountClient(connection, "ca").login()
    return connection


def raises(kind, call):
    try:
        call()
    except kind as error:
        return error.message
    raise AssertionError(f"no {kind.__name__}")


assert "credentials are wrong" in raises(pki.PKIException, lambda: connect("admin", "wrong"))
session = connect("admin")
session.session.auth = None  # The cookie is enough from here on.
admin, joe, anonymous = CertClient(session), CertClient(connect("joesmith")), CertClient(connect())
assert [it.profile_id for it in ProfileClient(connect("joesmith")).list_profiles()] == ["server", "user", "vetted"]
assert ProfileClient(connect("joesmith")).get_profile("user").authenticator_id == "directory"

[result] = joe.enroll_cert("user", REQUEST)
assert result.cert.subject_dn.startswith("E=joesmith@acme.com,CN=Joe Smith")
open("python.pem", "w").write(result.cert.encoded)

request = anonymous.create_enrollment_request("vetted", REQUEST)
request.Attributes = {"Attribute": [{"name": "uid", "value": "joesmith"}, {"name": "pwd", "value": PASSWORD}]}
[pending] = anonymous.submit_enrollment_request(request)
assert [it.request_id for it in admin.list_requests("pending")] == [pending.request_id]
raises(pki.ForbiddenException, lambda: joe.approve_request(pending.request_id))
admin.approve_request(pending.request_id)
serial = anonymous.get_request(pending.request_id).cert_id
assert admin.get_cert(int(serial, 16)).status == "VALID"

admin.hold_cert(serial)
admin.unrevoke_cert(serial)
admin.revoke_cert(serial, "Key_Compromise")
assert [it.serial_number for it in admin.list_certs(status="REVOKED", common_name="joe")] == [serial]
assert [it.serial_number for it in admin.list_certs(serial_from=serial, serial_to=serial)] == [serial]
assert list(admin.list_certs(common_name="joe", match_exactly=True)) == []
raises(pki.CertNotFoundException, lambda: admin.get_cert(7))
assert "not by revokedByInUse" in raises(pki.PKIException, lambda: admin.list_certs(revoked_by="admin"))
assert "does not offer" in raises(pki.PKIException, lambda: admin.revoke_ca_cert(serial))
AccountClient(session, "ca").logout()
raises(pki.PKIException, lambda: admin.get_cert(serial))
