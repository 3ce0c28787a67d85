//! A directory that is a read-only replica, which refers each write to its provider.

use crate::support::*;

/// A replica that lags for ever: it has its provider's first entries, and gets no change.
struct Pair {
    provider: Slapd,
    replica: Slapd,
}

impl Pair {
    /// `prepare` is done to both.
    fn start(prepare: impl Fn(&Slapd)) -> Self {
        let pair = Self { provider: Slapd::start(), replica: Slapd::start() };
        prepare(&pair.provider);
        prepare(&pair.replica);
        pair.replica.refer_writes_to(&pair.provider.url());
        pair
    }

    /// `settings` has the directory's URLs.
    fn instance(&self, settings: &str) -> Instance {
        let ca = Instance::demo();
        ca.write("ca/keys/ldap.password", "service-secret\n");
        let account = "bind_dn = 'cn=kennel,o=Acme.com'\nbind_password_file = 'keys/ldap.password'";
        ca.replace("ca/kennel.toml", "file = \"directory.ldif\"", &format!("{settings}\n{account}"));
        ca
    }

    fn following(&self) -> String {
        format!("urls = ['{}']\nfollow_referrals = ['{}']", self.replica.url(), self.provider.url())
    }
}

#[test]
fn a_pin_is_spent_at_the_provider_if_that_is_listed() {
    let pair = Pair::start(|slapd| slapd.set("uid=joesmith,ou=people", "pin", &["-4711"]));
    let credentials = json!({ "uid": "joesmith", "pwd": PASSWORD, "pin": "4711" });
    let with_pins = |settings: &str| {
        let ca = pair.instance(settings);
        ca.add_authenticator("pin", "kind = 'pin'");
        ca
    };

    let ca = with_pins(&format!("urls = ['{}']", pair.replica.url()));
    let server = ca.serve();
    server.enroll_as("pin", &ca.csr, credentials.clone()).refused(503, "directory_unavailable");
    assert_has!(server.log(), pair.provider.url(), "not in `follow_referrals`");

    for settings in [pair.following(), format!("urls = ['{}', '{}']", pair.replica.url(), pair.provider.url())] {
        let ca = with_pins(&settings);
        ca.run("echo 4711 >pin; kennel pin set joesmith --dir ca --pin-file pin");
        assert_has!(pair.provider.search("uid=joesmith pin"), "pin:: ");
        pair.provider.set("uid=joesmith,ou=people", "pin", &["-4711"]);

        let server = ca.serve();
        server.enroll_as("pin", &ca.csr, credentials.clone()).expect(201);
        assert_has!(pair.replica.search("uid=joesmith pin"), "pin: -4711");
        server.enroll_as("pin", &ca.csr, credentials.clone()).refused(401, "invalid_credentials");
    }
}

#[test]
fn a_portals_entry_is_finished_before_the_replica_has_it() {
    let pair = Pair::start(|_| ());
    let ca = pair.instance(&pair.following());
    ca.add_authenticator("portal", "kind = 'portal'\nbase = 'ou=people,o=Acme.com'");
    let form = json!({ "uid": "ann", "userPassword": PASSWORD, "cn": "Ann Lee", "sn": "Lee" });
    ca.serve().enroll_as("portal", &ca.csr, form).expect(201);

    let bind = "-D uid=ann,ou=people,o=Acme.com -w \"$KENNEL_PASSWORD\"";
    ca.run(&format!("ldapwhoami -x -H {} {bind}", pair.provider.url()));
    let id = pair.provider.search("uid=ann entryUUID");
    assert_has!(ca.stored(), id.split_whitespace().last().unwrap());
}

#[test]
fn a_replica_that_lags_does_not_undo_an_acl_edit() {
    let stock = Folder::new().run("cat $REPOSITORY/host/templates/{common,ca}/acl.txt");
    let lines = stock.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    let lines = lines.chain(["wiki:read:allow (read) user=\"joesmith\":"]);
    let values: String = lines.map(|line| format!("resourceACLS: {line}\n")).collect();
    let entry = format!("dn: cn=acls,o=Acme.com\nobjectClass: device\nobjectClass: extensibleObject\n{values}");
    let pair = Pair::start(|slapd| slapd.change(&entry));
    let ca = pair.instance(&pair.following());
    ca.append("ca/kennel.toml", "\n[policy]\nacls = { directory = 'main', dn = 'cn=acls,o=Acme.com' }\n");
    let server = ca.serve();
    let joe = server.login("joesmith");
    assert!(joe.may("wiki", "read"));

    server.login("admin").send("DELETE", "/v1/acls/wiki", "").expect(200);
    // Once this change at the provider has been seen, the ACLs have been read again.
    pair.provider.change(
        "dn: cn=acls,o=Acme.com\nchangetype: modify\nadd: resourceACLS\n\
         resourceACLS: blog:read:allow (read) user=\"joesmith\":\n",
    );
    eventually("the provider's change is seen", || joe.may("blog", "read"));
    assert!(!joe.may("wiki", "read"));

    server.stop();
    assert!(!ca.serve().login("joesmith").may("wiki", "read"), "a restart has brought the replica's ACLs back");
}

#[test]
fn replicas_that_refer_to_each_other_are_given_up_on() {
    let pair = Pair::start(|_| ());
    pair.provider.refer_writes_to(&pair.replica.url());
    let ca = pair.instance(&pair.following());
    ca.add_authenticator("pin", "kind = 'pin'");
    assert_has!(ca.fail(2, "kennel pin set joesmith --dir ca"), "limit of 3 hops");
}
