"""Makes and checks ML-DSA with the `cryptography` package, whose implementation is OpenSSL's and not Kennel's.

ml_dsa.py request SIZE NAME     writes NAME.key and NAME.csr
ml_dsa.py verify ISSUER FILE…   checks that the certificate ISSUER has signed each certificate, CRL or OCSP response
"""

import pathlib
import sys

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import mldsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509 import ocsp

command, first, *rest = sys.argv[1:]
if command == "request":
    key = getattr(mldsa, f"MLDSA{first}PrivateKey").generate()
    request = x509.CertificateSigningRequestBuilder().subject_name(x509.Name.from_rfc4514_string("CN=x")).sign(key, None)
    pathlib.Path(f"{rest[0]}.key").write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    pathlib.Path(f"{rest[0]}.csr").write_bytes(request.public_bytes(Encoding.PEM))
else:
    issuer = x509.load_pem_x509_certificate(pathlib.Path(first).read_bytes())
    for path in map(pathlib.Path, rest):
        if path.suffix == ".pem":
            x509.load_pem_x509_certificate(path.read_bytes()).verify_directly_issued_by(issuer)
        elif path.suffix == ".crl":
            crl = x509.load_der_x509_crl(path.read_bytes())
            issuer.public_key().verify(crl.signature, crl.tbs_certlist_bytes)
        else:
            response = ocsp.load_der_ocsp_response(path.read_bytes())
            issuer.public_key().verify(response.signature, response.tbs_response_bytes)
