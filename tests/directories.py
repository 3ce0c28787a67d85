#!/usr/bin/env python3
"""Tries login, groups, locks, moves and paging on 389 Directory Server and Samba AD, each on loopback.

On Samba it also registers through a portal, and logs on to Kerberos with the example's logon certificate.

Run it as root, after `cargo build` and
`apt-get install 389-ds-base samba-ad-dc samba-ad-provision samba-vfs-modules samba-dsdb-modules krb5-user krb5-pkinit`.
"""

import contextlib
import json
import os
import pathlib
import socket
import subprocess
import sys
import tempfile
import time

REPOSITORY = pathlib.Path(__file__).resolve().parent.parent
TARGET = pathlib.Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target"))
PASSWORD = "Correct-Horse-9"
BASE = "dc=acme,dc=test"
os.environ.update(PATH=f"{TARGET}/debug:{os.environ['PATH']}:/usr/sbin", KENNEL_CACHE_DIR=f"{TARGET}/tmp/compiled")
os.environ.update(KENNEL_PASSWORD=PASSWORD, KENNEL_LDAP_PASSWORD=PASSWORD, LDAPTLS_REQCERT="never")

KENNEL_ALSO_READS = "member || uniqueMember || memberUid || gidNumber || nsUniqueId || nsAccountLock || accountUnlockTime || passwordRetryCount"

# dscreate starts the server once. This keeps it off systemd, and on loopback.
DSCREATE = """
import lib389, runpy, shutil
from lib389.dseldif import DSEldif
start = lib389.DirSrv.start
def on_loopback(server, *args, **options):
    DSEldif(server).replace("cn=config", "nsslapd-listenhost", "127.0.0.1")
    shutil.chown(server.get_config_dir(), "dirsrv")
    start(server, *args, **options)
lib389.DirSrv.start, lib389.DirSrv.with_systemd = on_loopback, lambda server: False
runpy.run_path("/usr/sbin/dscreate", run_name="__main__")
"""


def run(script, status=0, stdin=None):
    done = subprocess.run(["bash", "-ec", script], input=stdin, capture_output=True, text=True)
    assert done.returncode == status, f"{script}\n{done.stdout}{done.stderr}"
    return done.stdout


def eventually(holds):
    for _ in range(600):
        if holds():
            return
        time.sleep(0.1)
    raise TimeoutError


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def running(script, is_ready):
    assert not is_ready(), f"something else is in the place of: {script}"
    process = subprocess.Popen(["bash", "-c", f"exec {script} >>server.log 2>&1"], stdin=subprocess.PIPE)
    try:
        eventually(lambda: is_ready() or process.poll() is not None)
        assert process.poll() is None, pathlib.Path("server.log").read_text()[-2000:]
        yield
    finally:
        process.terminate()
        process.wait()


def kennel(directory, authenticator, policy=""):
    if not os.path.exists("ca"):
        run("kennel init --dir ca --key-type p256")
    head = pathlib.Path("ca/kennel.toml").read_text().split("[directories.main]")[0]
    pathlib.Path("ca/keys/ldap.password").write_text(PASSWORD)
    settings = (
        f"{directory}\nunreadable_locks = 'refuse'\nbind_password_file = 'keys/ldap.password'\n[authenticators.directory]\n{authenticator}\n{policy}"
    )
    pathlib.Path("ca/kennel.toml").write_text(f"{head}[directories.main]\n{settings}\n")
    return running("kennel serve --dir ca --listen 127.0.0.1:0", lambda: os.path.exists("ca/data/url"))


def groups_of_joe():
    report = run("kennel ldap check --dir ca --user JOE")
    return sorted(report.partition("joe is in ")[2].splitlines()[0].split("; "))


def renew(status=0):
    run("cp joe.pem old.pem; kennel renew --dir ca --cert old.pem --key joe.key", status=status)


def check_lockout(seconds):
    """Three wrong passwords lock the account for that long."""
    for _ in range(3):
        run("KENNEL_PASSWORD=wrong kennel enroll --dir ca --user joe", status=1)
    renew(status=1)
    time.sleep(seconds + 2)
    renew()


def check_login_and_groups(*more_groups):
    assert groups_of_joe() == sorted(["Inner", "Outer", *more_groups]), groups_of_joe()
    assert "CN=Joe Smith" in run("kennel enroll --dir ca --user joe")
    run("KENNEL_PASSWORD=wrong kennel enroll --dir ca --user joe", status=1)
    run("kennel enroll --dir ca --user nobody", status=1)


def three_eight_nine():
    here, url = os.getcwd(), "ldap://127.0.0.1:13389"
    folders = "".join(
        f"{name}_dir = {here}/{name}\n" for name in "backup cert db db_home inst ldif lock log tmp".split()
    )
    pathlib.Path("ds.inf").write_text(
        "[general]\nfull_machine_name = localhost\nstart = False\nsystemd = False\nselinux = False\n"
        f"[slapd]\ninstance_name = kenneltest\nport = 13389\nself_sign_cert = False\nroot_password = {PASSWORD}\n{folders}"
        f"[backend-userroot]\nsuffix = {BASE}\n"
    )
    os.chmod(here, 0o755)
    config = "/etc/dirsrv/slapd-kenneltest"
    change = lambda ldif: run("ldapmodify -a -Y EXTERNAL -H ldapi://%2Frun%2Fslapd-kenneltest.socket", stdin=ldif)
    try:
        run("/usr/bin/python3 - from-file ds.inf", stdin=DSCREATE)
        server = lambda: running(f"ns-slapd -d 0 -D {config}", lambda: listens(13389))
        with server():
            run("dsconf kenneltest plugin memberof enable")
        with server():
            service = f"cn=kennel,{BASE}"
            change(
                f"dn: {BASE}\nobjectClass: domain\n\ndn: {service}\nobjectClass: person\nsn: Service\nuserPassword: {PASSWORD}\n"
            )
            person = "dn: uid={0},ou=people,{2}\nobjectClass: inetOrgPerson\nobjectClass: nsMemberOf\ncn: {1}\nsn: x\n"
            group = "dn: cn={0},ou=groups,{2}\nobjectClass: groupOfNames\nobjectClass: nsMemberOf\nmember: {1},{2}\n\n"
            change(
                "".join(f"dn: ou={unit},{BASE}\nobjectClass: organizationalUnit\n\n" for unit in ["people", "groups"])
            )
            change(
                person.format("joe", "Joe Smith", BASE)
                + f"userPassword: {PASSWORD}\n\n"
                + "\n".join(person.format(f"u{n}", "U", BASE) for n in range(120))
            )
            change(group.format("Inner", "uid=joe,ou=people", BASE) + group.format("Outer", "cn=Inner,ou=groups", BASE))
            change(
                "dn: cn=schema\nchangetype: modify\nadd: attributeTypes\nattributeTypes: ( 2.999.1.2 NAME 'resourceACLS' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )\n"
            )
            aci = f'(targetattr = "objectClass || uid || cn || mail || memberOf || resourceACLS || {KENNEL_ALSO_READS}")(version 3.0; acl "Kennel"; allow (read, search) userdn="ldap:///{service}";)'
            change(f"dn: {BASE}\nchangetype: modify\nadd: aci\naci: {aci}\n")
            acls = [
                "certServer.ca.account:login:allow (login)",
                "certServer.ee.request.enrollment:submit:allow (submit)",
            ]
            change(
                f"dn: cn=aclResources,{BASE}\nobjectClass: nsContainer\nobjectClass: extensibleObject\n"
                + "".join(f'resourceACLS: {acl} user="anybody":\n' for acl in acls)
            )
            directory = f"urls = ['{url}']\nbase = '{BASE}'\nbind_dn = '{service}'\ngroups = {{ method = 'memberOf', base = 'ou=groups,{BASE}' }}"
            with kennel(directory, "", f"[policy]\nacls = {{ directory = 'main', dn = 'cn=aclResources,{BASE}' }}"):
                check_login_and_groups()
                change(
                    f'dn: cn=aclResources,{BASE}\nchangetype: modify\nadd: resourceACLS\nresourceACLS: wiki:read:allow (read) group="Outer":\n'
                )
                eventually(
                    lambda: run("kennel acl eval --resource wiki --right read --dir ca --user joe || true") == "allow\n"
                )
                assert "by persistent search" in pathlib.Path("server.log").read_text()
                run("dsconf kenneltest pwpolicy set --pwdlockout on --pwdmaxfailures 3 --pwdlockoutduration 5")
                check_lockout(5)
                change(f"dn: uid=joe,ou=people,{BASE}\nchangetype: modrdn\nnewrdn: uid=joe\ndeleteoldrdn: 0\nnewsuperior: {BASE}\n")
                renew()
            change(
                f"dn: cn=Unique,ou=groups,{BASE}\nobjectClass: groupOfUniqueNames\nuniqueMember: uid=joe,{BASE}#'01'B\n"
            )
            settings = pathlib.Path("ca/kennel.toml")
            settings.write_text(settings.read_text().replace("'memberOf'", "'search'"))
            assert "Unique" in groups_of_joe(), groups_of_joe()
            assert (
                run(f"kennel ldap search --url {url} --base {BASE} --bind-dn {service} --page-size 25 'uid=u*'").count(
                    "dn: "
                )
                == 120
            )
    finally:
        run(f"rm -rf {config} /etc/sysconfig/dirsrv-kenneltest /etc/tmpfiles.d/dirsrv-kenneltest.conf")


def prepare_windows_logon():
    """Makes the CA with the example's profile, and has it issue the domain controller's certificate."""
    run("kennel init --dir ca --key-type rsa2048; cp ca/ca.pem root.pem")
    example = REPOSITORY / "policies/examples/windows-logon"
    run(f"cp {example}/logon.toml ca/policy/profiles; cp {example}/logon.conf ca/policy/extensions")
    pathlib.Path("dc.conf").write_text(
        "keyUsage = digitalSignature, keyEncipherment\nextendedKeyUsage = serverAuth, 1.3.6.1.5.2.3.5\n"
        "subjectAltName = DNS:localhost\n"
    )
    run("openssl req -new -newkey rsa:2048 -nodes -keyout tls.key -out tls.csr -subj /CN=localhost")
    run("kennel cert issue --csr tls.csr --ext dc.conf --issuer-cert root.pem --issuer-key ca/keys/ca.key --out tls.pem")
    pathlib.Path("krb5.conf").write_text(
        "[libdefaults]\ndefault_realm = ACME.TEST\ndns_lookup_kdc = false\n[realms]\nACME.TEST = {\nkdc = 127.0.0.1\n"
        "pkinit_anchors = FILE:root.pem\npkinit_kdc_hostname = localhost\n}\n"
    )


def sid_of(user):
    shown = run(f"samba-tool user show {user} --attributes objectSid -s ad/etc/smb.conf")
    return shown.partition("objectSid: ")[2].split()[0]


def allow_logon_certificates():
    settings = pathlib.Path("ca/kennel.toml")
    domain = sid_of("Administrator").removesuffix("-500")
    text = settings.read_text().replace('"emailProtection"]', '"emailProtection", "msSmartcardLogin"]')
    settings.write_text(text.replace("sid_domains = []", f"sid_domains = ['{domain}']"))


def check_windows_logon():
    run("kennel enroll --dir ca --user joe --profile logon --key-type rsa2048 --key logon.key --out logon.pem")
    assert f"securityIdentifier = {sid_of('joe')}\n" in run("kennel cert show logon.pem")
    kinit = "KRB5_CONFIG=krb5.conf kinit -c tickets -X X509_user_identity=FILE:logon.pem,logon.key"
    assert "krbtgt/ACME.TEST" in run(f"{kinit} joe </dev/null; klist -c tickets")
    run(f"{kinit} Administrator </dev/null", status=1)


def check_portal():
    def register(user, password, name):
        form = {"uid": user, "userPassword": password, "cn": name, "sn": "Lee"}
        body = json.dumps({"profile": "portal", "csr": pathlib.Path("tls.csr").read_text(), "credentials": form})
        return json.loads(run("curl -s --cacert root.pem -d @- $(cat ca/data/url)/v1/enroll", stdin=body))

    assert "CN=Ann Lee" in register("ann", PASSWORD, "Ann Lee")["subject"]
    assert "`cn`" in register("ann2", PASSWORD, "Ann Lee")["detail"]
    assert "CN=Ann Lee" in run("kennel enroll --dir ca --user ann")
    assert "complexity" in register("bob", "all lower case", "Bob Lee")["detail"]
    assert "bob" not in run("samba-tool user list -s ad/etc/smb.conf")


def samba():
    here = os.getcwd()
    prepare_windows_logon()
    options = [
        "interfaces=127.0.0.1",
        "bind interfaces only=yes",
        "server services=ldap kdc",
        f"tls keyfile={here}/tls.key",
        f"tls certfile={here}/tls.pem",
        f"tls cafile={here}/root.pem",
        f"pid directory={here}",
        f"log file={here}/samba.log",
        f"ncalrpc dir={here}/ncalrpc",
        # With these, provisioning needs no extended attributes from the file system.
        "vfs objects=dfs_samba4 acl_xattr xattr_tdb",
        "acl_xattr:security_acl_name=user.NTACL",
    ]
    run(
        f"samba-tool domain provision -s /dev/null --targetdir ad --realm ACME.TEST --domain ACME --host-name dc --host-ip 127.0.0.1 --dns-backend NONE --adminpass {PASSWORD} "
        + " ".join(f"--option '{option}'" for option in options)
    )
    pathlib.Path("kdc.conf").write_text(
        f"[libdefaults]\ndefault_realm = ACME.TEST\n[kdc]\nenable-pkinit = yes\npkinit_principal_in_certificate = yes\n"
        f"pkinit_identity = FILE:{here}/tls.pem,{here}/tls.key\npkinit_anchors = FILE:{here}/root.pem\n"
    )
    run("cp kdc.conf ad/private/krb5.conf")
    server = f"env KRB5_CONFIG={here}/kdc.conf samba -i -M single -s ad/etc/smb.conf"
    with running(server, lambda: listens(636) and listens(88)):
        users, account = f"cn=Users,{BASE}", "Administrator@acme.test"
        run(f"samba-tool user create joe {PASSWORD} --given-name Joe --surname Smith -s ad/etc/smb.conf")
        ldif = "".join(f"dn: cn=c{n},{users}\nobjectClass: contact\n\n" for n in range(120))
        # Active Directory lets a POSIX group have no number, which must not look like a hidden one.
        ldif += f"dn: cn=Unnumbered,{users}\nobjectClass: group\nobjectClass: posixGroup\n\n"
        ldif += f"dn: cn=Joe Smith,{users}\nchangetype: modify\nadd: gidNumber\ngidNumber: 500\n\n"
        ldif += f"dn: cn=Inner,{users}\nobjectClass: group\nmember: cn=Joe Smith,{users}\n" + "".join(
            f"member: cn=c{n},{users}\n" for n in range(120)
        )
        run(
            f"ldapmodify -a -x -H ldaps://localhost -D {account} -w {PASSWORD}",
            stdin=f"{ldif}\ndn: cn=Outer,{users}\nobjectClass: group\nmember: cn=Inner,{users}\n",
        )
        directory = (
            f"urls = ['ldaps://localhost']\nca_file = '{here}/root.pem'\nbase = '{BASE}'\nbind_dn = '{account}'\n"
        )
        allow_logon_certificates()
        run("""sed 's/"directory"/"portal"/' ca/policy/profiles/user.toml >ca/policy/profiles/portal.toml""")
        portal = f"kind = 'portal'\nbase = '{users}'\nuser_attribute = 'sAMAccountName'\nobject_classes = ['user']"
        with kennel(
            directory + f"groups = {{ method = 'memberOf', nested = true, base = '{users}' }}",
            f"user_attribute = 'sAMAccountName'\nfilter = '(objectCategory=person)'\n[authenticators.portal]\n{portal}",
        ):
            check_windows_logon()
            check_portal()
            check_login_and_groups("Domain Users", "CN=Users,CN=Builtin,DC=acme,DC=test")
            lockout = "--account-lockout-threshold 3 --account-lockout-duration 1 --reset-account-lockout-after 1"
            run(f"samba-tool domain passwordsettings set {lockout} -s ad/etc/smb.conf")
            check_lockout(60)
            run("samba-tool ou create ou=Sales -s ad/etc/smb.conf; samba-tool user move joe ou=Sales -s ad/etc/smb.conf")
            renew()
            run("samba-tool user disable joe -s ad/etc/smb.conf")
            renew(status=1)
        search = (
            f"kennel ldap search --url ldaps://localhost --ca root.pem --base {BASE} --bind-dn {account} --page-size 25"
        )
        assert run(f"{search} objectClass=contact").count("dn: ") == 120
        assert run(f"{search} cn=Inner 'member;range=0-9'").count("\nmember: ") == 121


for name, trial in {"389": three_eight_nine, "samba": samba}.items():
    if name in sys.argv[1:] or not sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            trial()
            print(f"{name}: passes")
