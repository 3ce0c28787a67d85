//! Drives two nodes through a seeded run of random steps, and holds them to a plain model of what must happen.
//!
//! `KENNEL_MODEL_SEED` and `KENNEL_MODEL_STEPS` give another run.

use std::collections::HashSet;

use crate::support::*;

const USERS: [&str; 3] = ["ann", "bob", "cat"];
const UNITS: [&str; 2] = ["people", "sales"];

/// A user name, and the entry that has it now.
#[derive(Clone, Copy, Default)]
struct Account {
    /// Rises when the entry is deleted and another is made in its place.
    generation: u32,
    unit: usize,
    is_banned: bool,
    is_locked: bool,
}

/// One entry, for its whole life.
#[derive(Clone, Copy, PartialEq)]
struct Person {
    user: usize,
    generation: u32,
}

struct Certificate {
    serial: String,
    owner: Person,
    key: usize,
    is_revoked: bool,
}

struct Request {
    id: String,
    owner: Person,
    key: usize,
}

/// A key pair, whose files are `kNUMBER.key` and `kNUMBER.csr`.
struct Key {
    number: usize,
    csr: String,
}

#[derive(Default)]
struct Model {
    accounts: [Account; USERS.len()],
    /// Whom the active policy denies a login.
    denied: Option<usize>,
    certificates: Vec<Certificate>,
    requests: Vec<Request>,
    keys: usize,
    compromised: HashSet<usize>,
    crl_number: u64,
}

impl Model {
    fn person(&self, user: usize) -> Person {
        Person { user, generation: self.accounts[user].generation }
    }

    fn may_log_in(&self, person: Person) -> bool {
        person == self.person(person.user) && !self.accounts[person.user].is_locked && self.denied != Some(person.user)
    }

    fn may_have(&self, person: Person, key: usize) -> bool {
        self.may_log_in(person) && !self.accounts[person.user].is_banned && !self.compromised.contains(&key)
    }
}

struct Run {
    nodes: Vec<Server>,
    slapd: Slapd,
    ca: Instance,
    acls: String,
    model: Model,
    random: u64,
    /// Each kind of step that has been taken, with whether it was granted.
    seen: HashSet<(&'static str, bool)>,
}

impl Run {
    fn start(seed: u64) -> Self {
        let slapd = Slapd::start_with_password_policy("");
        slapd.add_unit("sales");
        slapd.add_group("Certificate Manager Agents", &["uid=admin,ou=people"]);
        slapd.add_group("Banned", &["cn=nobody"]);
        for user in USERS {
            slapd.change(&Slapd::person(user, &format!("cn: {user}\nsn: x")));
        }
        let ca = slapd.instance();
        ca.add_vetted_profile();
        ca.append("ca/policy/acl.txt", "certServer.ee.request.enrollment:submit:deny (submit) group=\"Banned\":\n");
        let acls = ca.read("ca/policy/acl.txt");
        let ca = ca.into_cluster();
        let nodes = vec![ca.serve(), Server::start(&ca, "second")];
        Self { slapd, ca, nodes, acls, model: Model::default(), random: seed, seen: HashSet::new() }
    }

    /// A random number below `bound`.
    fn below(&mut self, bound: usize) -> usize {
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.random >> 33) as usize % bound
    }

    /// One of the two nodes, at random.
    fn node(&mut self) -> Client {
        let node = self.below(2);
        Client::clone(&self.nodes[node])
    }

    fn as_user(&mut self, user: &str) -> Client {
        self.node().basic(user, PASSWORD)
    }

    fn place(&self, user: usize) -> String {
        format!("uid={},ou={}", USERS[user], UNITS[self.model.accounts[user].unit])
    }

    /// Gives an old key as often as a new one.
    fn key(&mut self) -> Key {
        if self.model.keys > 0 && self.below(2) == 0 {
            let number = self.below(self.model.keys);
            return Key { number, csr: self.ca.read(&format!("k{number}.csr")) };
        }
        let number = self.model.keys;
        self.model.keys += 1;
        Key { number, csr: self.ca.csr(&format!("k{number}"), "-subj /CN=x") }
    }

    /// Checks that the step was granted exactly if the model says that it is due. Returns whether it was.
    #[track_caller]
    fn expect(&mut self, step: &'static str, reply: &Reply, is_due: bool) -> bool {
        eprintln!("{step}: {}", reply.status);
        assert!((200..500).contains(&reply.status), "{step}: {}", reply.json);
        assert_eq!(reply.status < 300, is_due, "{step}: {}", reply.json);
        self.seen.insert((step, is_due));
        is_due
    }

    fn note_certificate(&mut self, serial: String, owner: Person, key: usize) {
        let pem = self.as_user("admin").get(&format!("/v1/certificates/{serial}")).expect(200).text("certificate");
        self.ca.write(&format!("{serial}.pem"), pem);
        self.model.certificates.push(Certificate { serial, owner, key, is_revoked: false });
    }

    fn enroll(&mut self, profile: &'static str) {
        let user = self.below(USERS.len());
        let owner = self.model.person(user);
        let Key { number: key, csr } = self.key();
        let reply = self.as_user(USERS[user]).enroll(profile, &csr);
        if !self.expect(profile, &reply, self.model.may_have(owner, key)) {
            return;
        }
        if profile == "vetted" {
            self.model.requests.push(Request { id: reply.text("id"), owner, key });
        } else {
            self.note_certificate(reply.text("serial"), owner, key);
        }
    }

    fn approve(&mut self) {
        if self.model.requests.is_empty() {
            return self.enroll("vetted");
        }
        let position = self.below(self.model.requests.len());
        let Request { id, owner, key } = self.model.requests.remove(position);
        let reply = self.as_user("admin").act(&id, "approve");
        if self.expect("approve", &reply, self.model.may_have(owner, key)) {
            self.note_certificate(reply.text("serial"), owner, key);
        }
    }

    fn renew(&mut self, position: usize) {
        let Key { number: new_key, csr } = self.key();
        let node = self.node();
        let old = &self.model.certificates[position];
        let owner = old.owner;
        let is_due =
            !old.is_revoked && !self.model.compromised.contains(&old.key) && self.model.may_have(owner, new_key);
        let certificate_file = self.ca.path(&format!("{}.pem", old.serial));
        let key_file = self.ca.path(&format!("k{}.key", old.key));
        let holder = node.presenting(&certificate_file, &key_file);
        let reply = holder.post("/v1/renew", json!({ "csr": csr }));
        if !self.expect("renew", &reply, is_due) {
            return;
        }
        if reply.status == 201 {
            self.note_certificate(reply.text("serial"), owner, new_key);
        } else {
            self.as_user("admin").act(&reply.text("id"), "reject").expect(200);
        }
    }

    /// The caller is whoever has the owner's user name now, who may be another person.
    fn revoke(&mut self, position: usize) {
        let Certificate { owner, key, is_revoked, .. } = self.model.certificates[position];
        let is_compromise = is_revoked || self.below(3) == 0;
        let serial = self.model.certificates[position].serial.clone();
        let reason = if is_compromise { "keyCompromise" } else { "superseded" };
        let reply = self.as_user(USERS[owner.user]).revoke(&serial, reason);
        if self.expect("revoke", &reply, self.model.may_log_in(owner)) {
            self.model.certificates[position].is_revoked = true;
            if is_compromise {
                self.model.compromised.insert(key);
            }
        }
    }

    fn change_directory(&mut self) {
        let user = self.below(USERS.len());
        let place = self.place(user);
        let change = self.below(8);
        let account = &mut self.model.accounts[user];
        match change {
            _ if account.is_locked || account.is_banned => {
                account.is_locked = false;
                account.is_banned = false;
            }
            0 | 1 => account.is_banned = true,
            2 => account.is_locked = true,
            3 => {
                self.slapd.remove(&place);
                self.slapd.change(&Slapd::person(USERS[user], &format!("cn: {}\nsn: x", USERS[user])));
                *account = Account { generation: account.generation + 1, ..Account::default() };
            }
            _ => {
                account.unit = 1 - account.unit;
                self.slapd.move_to(&place, UNITS[account.unit]);
            }
        }

        let lock: &[&str] = if account.is_locked { &["000001010000Z"] } else { &[] };
        self.slapd.set(&self.place(user), "pwdAccountLockedTime", lock);
        self.write_banned_group();
    }

    fn write_banned_group(&self) {
        let banned = (0..USERS.len()).filter(|user| self.model.accounts[*user].is_banned);
        let dns: Vec<_> = banned.map(|user| format!("{},o=Acme.com", self.place(user))).collect();
        let mut members: Vec<_> = dns.iter().map(String::as_str).collect();
        // A groupOfNames must have a member.
        members.push("cn=nobody");
        self.slapd.set("cn=Banned,ou=groups", "member", &members);
    }

    fn reload(&mut self) {
        self.model.denied = if self.model.denied.is_some() { None } else { Some(self.below(USERS.len())) };
        let mut acls = self.acls.clone();
        if let Some(user) = self.model.denied {
            acls += &format!("certServer.ca.account:login:deny (login) user=\"{}\":\n", USERS[user]);
        }

        let revision = self.as_user("admin").push(json!({ "acl.txt": acls })).expect(200).text("revision");
        eventually("both nodes have it", || {
            self.nodes.iter().all(|node| node.basic("admin", PASSWORD).revision() == revision)
        });
        self.seen.insert(("reload", true));
    }

    fn restart(&mut self) {
        let node = self.below(2);
        drop(self.nodes.remove(node));
        self.nodes.insert(node, Server::start(&self.ca, ["ca", "second"][node]));
        self.seen.insert(("restart", true));
    }

    /// A CRL is published after the backup, so the restored CA must number its next CRL above one that it never stored.
    fn restore(&mut self) {
        self.ca.run("rm -rf saved; kennel backup --dir ca --to saved");
        let admin = self.as_user("admin");
        let new_serial = admin.enroll("user", &self.ca.csr).text("serial");
        admin.revoke(&new_serial, "superseded").expect(200);
        self.check();
        self.nodes.clear();
        self.ca.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
        self.ca.run("rm -r ca second; kennel restore --from saved --dir ca; cp -r ca second; rm -r second/data");
        self.nodes = vec![self.ca.serve(), Server::start(&self.ca, "second")];
        self.seen.insert(("restore", true));
    }

    fn step(&mut self) {
        let count = self.model.certificates.len();
        let position = self.below(count.max(1));
        match self.below(40) {
            _ if count == 0 => self.enroll("user"),
            0..6 => self.enroll("user"),
            6..11 => self.enroll("vetted"),
            11..15 => self.approve(),
            15..23 => self.renew(position),
            23..28 => self.revoke(position),
            28..35 => self.change_directory(),
            35..37 => self.reload(),
            37..39 => self.restart(),
            _ => self.restore(),
        }
    }

    fn check(&mut self) {
        let node = self.node();
        let crl = self.ca.crl_of(&node);
        let number = self.ca.crl_number_in("crl.der");
        let (cmp_status, _, _) = self.ca.attempt("cmp -s crl.der last.der");
        let is_new = cmp_status != 0;
        assert!(number >= self.model.crl_number + u64::from(is_new), "CRL {number} follows {}", self.model.crl_number);
        self.model.crl_number = number;
        self.ca.write("last.der", self.ca.bytes("crl.der"));

        let newest = || self.model.certificates.iter().rev().take(100);
        let serials: String = newest().map(|it| format!(" -serial 0x{}", it.serial)).collect();
        if serials.is_empty() {
            return;
        }
        for node in &self.nodes {
            let query = format!("openssl ocsp -CAfile ca/ca.pem -issuer ca/ca.pem{serials} -url {}/ocsp", node.url);
            let answers = self.ca.run(&query);
            for Certificate { serial, is_revoked, .. } in newest() {
                assert_has!(answers, format!("{serial}: {}", if *is_revoked { "revoked" } else { "good" }));
                assert_eq!(crl.contains(&serial.to_uppercase()), *is_revoked, "{serial} in the CRL");
            }
        }
    }
}

fn setting(name: &str, default: u64) -> u64 {
    match std::env::var(name) {
        Ok(value) => value.parse().unwrap(),
        Err(_) => default,
    }
}

#[test]
fn two_nodes_do_what_the_model_does() {
    let mut run = Run::start(setting("KENNEL_MODEL_SEED", 1));
    for _ in 0..setting("KENNEL_MODEL_STEPS", 150) {
        run.step();
        run.check();
    }

    let granted_and_refused =
        ["user", "vetted", "approve", "renew", "revoke"].into_iter().flat_map(|step| [(step, true), (step, false)]);
    for kind in granted_and_refused.chain(["reload", "restart", "restore"].map(|step| (step, true))) {
        assert!(run.seen.contains(&kind), "the run never came to {kind:?}");
    }
    let stored = run.as_user("admin").get("/v1/certificates?limit=1000").column("user");
    assert_eq!(stored.iter().filter(|user| USERS.contains(&user.as_str())).count(), run.model.certificates.len());
    assert!(run.nodes.iter().all(|node| node.gauge("kennel_audit_chain_broken") == 0));
    run.ca.run("kennel audit verify --dir ca; kennel audit verify --dir second");
}
