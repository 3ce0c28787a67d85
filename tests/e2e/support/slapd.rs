//! OpenLDAP in a temporary folder, with TLS, a service account and a few people.

use std::process::Child;

use super::{Folder, Instance, PASSWORD, eventually, free_port};

const SCHEMA: &str = "
attributetype ( 2.999.1.1 NAME 'pin' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )
attributetype ( 2.999.1.2 NAME 'resourceACLS' EQUALITY caseExactMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
attributetype ( 2.999.1.3 NAME ( 'site' 'campus' ) SUP l )
attributetype ( 2.999.1.4 NAME 'hired' EQUALITY generalizedTimeMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )
attributetype ( 2.999.1.5 NAME 'secretWord' SUP description )
# As Active Directory has them.
attributetype ( 2.999.1.6 NAME 'objectSid' EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )
attributetype ( 2.999.1.7 NAME 'primaryGroupID' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )
attributetype ( 2.999.1.8 NAME 'lockoutTime' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )
attributetype ( 2.999.1.9 NAME 'lockoutDuration' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )
attributetype ( 2.999.1.10 NAME 'dNSHostName' SUP name )
";

pub struct Slapd {
    pub folder: Folder,
    ldap_port: u16,
    ldaps_port: u16,
    child: std::sync::Mutex<Option<Child>>,
}

impl Slapd {
    /// The LDIF of an entry under `ou=people`, with `more` as further lines.
    pub fn person(uid: &str, more: &str) -> String {
        format!(
            "dn: uid={uid},ou=people,o=Acme.com\nobjectClass: inetOrgPerson\nobjectClass: extensibleObject\nuid: {uid}\nuserPassword: {PASSWORD}\n{more}\n\n"
        )
    }

    pub fn start() -> Self {
        Self::start_with("")
    }

    /// `settings` go at the end of the database's section.
    pub fn start_with(settings: &str) -> Self {
        let slapd = Self { folder: Folder::new(), ldap_port: free_port(), ldaps_port: free_port(), child: None.into() };
        slapd.folder.make_tls_certificates();
        slapd.write_configuration(settings);
        slapd.resume();
        slapd.add_first_entries();
        slapd
    }

    fn write_configuration(&self, settings: &str) {
        let includes: String = ["core", "cosine", "inetorgperson", "nis", "dyngroup"]
            .map(|name| format!("include /etc/ldap/schema/{name}.schema\n"))
            .concat();
        let overlays = ["syncprov", "ppolicy", "dynlist"].into_iter().filter(|overlay| settings.contains(overlay));
        let modules: String = overlays.map(|overlay| format!("moduleload {overlay}\n")).collect();

        self.folder.write(
            "slapd.conf",
            format!(
                "{includes}{SCHEMA}
modulepath /usr/lib/ldap\nmoduleload back_mdb\nmoduleload memberof\n{modules}
TLSCertificateFile tls.pem\nTLSCertificateKeyFile tls.key
# An empty password then binds, as it does on Active Directory.
allow bind_anon_dn
database mdb\nsuffix o=Acme.com\ndirectory .\nrootdn cn=root,o=Acme.com\nrootpw root\ndbnosync
include access.conf
access to attrs=userPassword,pin by dn.exact=cn=kennel,o=Acme.com write by anonymous auth
access to attrs=mail by dn.exact=cn=kennel,o=Acme.com write by self read
access to * by dn.exact=cn=kennel,o=Acme.com write by * read
{settings}\n"
            ),
        );
        self.folder.write("access.conf", "");
    }

    /// The base and its two units, the service account, Joe, and an administrator.
    fn add_first_entries(&self) {
        let units = ["people", "groups"]
            .map(|unit| format!("dn: ou={unit},o=Acme.com\nobjectClass: organizationalUnit\n\n"))
            .concat();
        let joe = Self::person(
            "joesmith",
            "cn: Joe Smith\nsn: Smith\nmail: joesmith@acme.com\nmail: joesmith@redhat.com\nou: people\nou: IS",
        );
        let admin = Self::person("admin", "cn: Admin\nsn: Admin");
        let base = "dn: o=Acme.com\nobjectClass: organization\n\n";
        let service = "dn: cn=kennel,o=Acme.com\nobjectClass: person\nsn: Service\nuserPassword: service-secret\n\n";

        self.change(&format!("{base}{units}{service}{joe}{admin}"));
        self.add_group("Administrators", &["uid=admin,ou=people"]);
    }

    /// With a default password policy that has these attributes.
    pub fn start_with_password_policy(attributes: &str) -> Self {
        let slapd = Self::start_with("overlay ppolicy\nppolicy_default cn=policy,o=Acme.com");
        slapd.change(&format!(
            "dn: cn=policy,o=Acme.com\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\npwdLockout: TRUE\n{attributes}\n"
        ));
        slapd
    }

    /// Restarts it with these access rules before the usual ones.
    pub fn restrict(&self, rules: &str) {
        self.halt();
        self.folder.write("access.conf", format!("{rules}\n"));
        self.resume();
    }

    /// Restarts it as a read-only replica. It gets no changes, since nothing binds as its `updatedn`.
    pub fn refer_writes_to(&self, url: &str) {
        self.halt();
        self.folder.append("slapd.conf", &format!("updatedn cn=replicator,o=Acme.com\nupdateref {url}\n"));
        self.resume();
    }

    /// Replaces an attribute's values, of which there may be none, in the entry at `place` below the base.
    pub fn set(&self, place: &str, attribute: &str, values: &[&str]) {
        let values: String = values.iter().map(|value| format!("{attribute}: {value}\n")).collect();
        let dn = format!("{place},o=Acme.com");
        self.change(&format!("dn: {}\nchangetype: modify\nreplace: {attribute}\n{values}", dn.trim_start_matches(',')));
    }

    pub fn remove(&self, place: &str) {
        self.change(&format!("dn: {place},o=Acme.com\nchangetype: delete\n"));
    }

    pub fn move_to(&self, place: &str, unit: &str) {
        let rdn = place.split(',').next().unwrap();
        self.change(&format!(
            "dn: {place},o=Acme.com\nchangetype: modrdn\nnewrdn: {rdn}\ndeleteoldrdn: 0\nnewsuperior: ou={unit},o=Acme.com\n"
        ));
    }

    pub fn add_unit(&self, name: &str) {
        self.change(&format!("dn: ou={name},o=Acme.com\nobjectClass: organizationalUnit\n"));
    }

    pub fn url(&self) -> String {
        format!("ldap://localhost:{}", self.ldap_port)
    }

    pub fn tls_url(&self) -> String {
        format!("ldaps://localhost:{}", self.ldaps_port)
    }

    fn ports(&self) -> [u16; 2] {
        [self.ldap_port, self.ldaps_port]
    }

    pub fn change(&self, ldif: &str) {
        self.folder.write("change.ldif", ldif);
        self.folder.run(&format!(
            "ldapmodify -a -M -e relax -x -H {} -D cn=root,o=Acme.com -w root -f change.ldif",
            self.url()
        ));
    }

    pub fn add_group(&self, name: &str, members: &[&str]) {
        let members: String = members.iter().map(|member| format!("member: {member},o=Acme.com\n")).collect();
        self.change(&format!("dn: cn={name},ou=groups,o=Acme.com\nobjectClass: groupOfNames\n{members}"));
    }

    pub fn search(&self, arguments: &str) -> String {
        self.folder.run(&format!(
            "ldapsearch -LLL -o ldif-wrap=no -x -H {} -D cn=root,o=Acme.com -w root -b o=Acme.com {arguments}",
            self.url()
        ))
    }

    pub fn resume(&self) {
        self.resume_with("");
    }

    /// It also listens at `more_urls`.
    pub fn resume_with(&self, more_urls: &str) {
        let script = format!(
            "exec slapd -d 0 -f slapd.conf -h 'ldap://127.0.0.1:{} ldaps://127.0.0.1:{} {more_urls}'",
            self.ldap_port, self.ldaps_port
        );
        let mut child = self.folder.command(&script).spawn().unwrap();
        eventually("slapd listens", || {
            assert!(
                child.try_wait().unwrap().is_none(),
                "slapd exited: {:?}",
                self.folder.attempt("slaptest -u -f slapd.conf")
            );
            self.ports().iter().all(|port| std::net::TcpStream::connect(("127.0.0.1", *port)).is_ok())
        });
        *self.child.lock().unwrap() = Some(child);
    }

    pub fn halt(&self) {
        if let Some(mut child) = self.child.lock().unwrap().take() {
            child.kill().ok();
            child.wait().ok();
        }
    }

    /// Suspends the server, which then keeps its connections open and answers on none of them.
    pub fn freeze(&self) {
        self.signal("STOP");
    }

    fn signal(&self, name: &str) {
        let process = self.child.lock().unwrap().as_ref().unwrap().id();
        self.folder.run(&format!("kill -{name} {process}"));
    }

    /// Does `request` on several threads, and runs `meanwhile` while each waits for an answer from this server.
    pub fn holding<T: Send>(
        &self,
        count: usize,
        request: impl Fn(usize) -> T + Sync + Send,
        meanwhile: impl FnOnce(),
    ) -> Vec<T> {
        self.freeze();
        std::thread::scope(|scope| {
            let requests = scope.spawn(|| super::at_once(count, request));
            // The server must be resumed even after a panic, because the scope waits for the requests.
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                eventually("the requests reach the directory", || self.waiting_connections() >= count);
                meanwhile();
                assert!(!requests.is_finished(), "the requests were not held");
            }));
            self.signal("CONT");
            outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            requests.join().unwrap()
        })
    }

    /// How many of the server's connections have data that it has not read.
    fn waiting_connections(&self) -> usize {
        let sockets = std::fs::read_to_string("/proc/net/tcp").unwrap();
        sockets.lines().skip(1).filter(|socket| self.has_unread_data(socket)).count()
    }

    /// `socket` is a line of `/proc/net/tcp`.
    fn has_unread_data(&self, socket: &str) -> bool {
        const ESTABLISHED: &str = "01";
        let fields: Vec<_> = socket.split_whitespace().collect();
        let local_address = fields[1];
        let state = fields[3];
        let send_and_receive_queues = fields[4];

        let is_own = self.ports().iter().any(|port| local_address.ends_with(&format!(":{port:04X}")));
        is_own && state == ESTABLISHED && !send_and_receive_queues.ends_with(":00000000")
    }

    /// The demo's instance, with this as its directory and no service account.
    pub fn anonymous_instance(&self) -> Instance {
        let instance = Instance::demo();
        instance.replace("ca/kennel.toml", "file = \"directory.ldif\"", &format!("urls = ['{}']", self.url()));
        instance
    }

    /// The demo's instance, with this as its directory, through the service account over LDAPS.
    pub fn instance(&self) -> Instance {
        let instance = Instance::demo();
        instance.write("ca/keys/ldap.password", "service-secret\n");
        let account = "bind_dn = 'cn=kennel,o=Acme.com'\nbind_password_file = 'keys/ldap.password'\n";
        let settings =
            format!("urls = ['{}']\nca_file = {:?}\n{account}", self.tls_url(), self.folder.path("root.pem"));
        instance.replace("ca/kennel.toml", "file = \"directory.ldif\"\n", &settings);
        instance
    }
}

impl Drop for Slapd {
    fn drop(&mut self) {
        self.halt();
    }
}
