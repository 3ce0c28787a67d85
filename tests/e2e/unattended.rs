//! `kennel renew --when-due` and `--daemon`.

use crate::support::*;

const RENEW: &str = "kennel renew --dir ca --cert public/www.pem --key private/www.key";
/// A certificate of the profile `server` is always due with this.
const NOW: &str = "--when-due --before 200d";

fn enroll(ca: &Instance) {
    let files = "--key private/www.key --out public/www.pem --chain-out public/chain.pem";
    ca.run(&format!("kennel enroll --dir ca --user admin --profile server --name www.acme.com {files}"));
}

/// The key, once it is known that the certificate is for it.
#[track_caller]
fn matching_key(ca: &Instance) -> String {
    let key = ca.run("openssl pkey -in private/www.key -pubout");
    assert_eq!(key, ca.run("openssl x509 -in public/www.pem -noout -pubkey"));
    key
}

fn listing(ca: &Instance) -> String {
    ca.run("find public private -mindepth 1 -printf '%p %y %m\\n' | sort")
}

#[test]
fn a_certificate_is_renewed_when_due_and_its_files_keep_their_shape() {
    let ca = Instance::demo();
    let _server = ca.serve();
    enroll(&ca);
    ca.run(
        "cat public/chain.pem >>public/www.pem; mv private/www.key private/real.key; ln -s real.key private/www.key",
    );
    ca.run("chmod 640 private/real.key");
    let files = listing(&ca);
    let first = matching_key(&ca);
    let reload = "--reload 'echo >>reloads; test ! -e broken'";

    let due_in_days = |printed: String| {
        let due: jiff::Timestamp =
            serde_json::from_str::<Value>(&printed).unwrap()["due"].as_str().unwrap().parse().unwrap();
        due.duration_since(jiff::Timestamp::now()).as_secs_f64() / 86_400.0
    };
    assert!((59.9..75.0).contains(&due_in_days(ca.run(&format!("{RENEW} --when-due --json {reload}")))));
    assert!((79.9..81.0).contains(&due_in_days(ca.run(&format!("{RENEW} --when-due --before 10d --json")))));
    assert!(matching_key(&ca) == first && !ca.path("reloads").exists());

    assert_has!(
        ca.run(&format!("umask 077; {RENEW} {NOW} {reload} --chain-out public/chain.pem")),
        "Saved public/www.pem"
    );
    let second = matching_key(&ca);
    assert!(second != first && ca.read("public/www.pem").ends_with(&ca.read("ca/ca.pem")));
    assert_eq!((listing(&ca), ca.read("reloads").len()), (files.clone(), 1));

    // A reload that fails is owed until it has succeeded.
    assert_has!(ca.fail(2, &format!("touch broken; {RENEW} {NOW} --keep-key {reload}")), "reload command failed");
    ca.run(&format!("rm broken; {RENEW} --when-due {reload}; {RENEW} --when-due {reload}"));
    assert_eq!((matching_key(&ca), listing(&ca), ca.read("reloads").len()), (second.clone(), files, 3));

    ca.run("openssl genpkey -genparam -algorithm DH -pkeyopt group:ffdhe2048 -out dh.pem");
    ca.run("(echo '# For HAProxy'; cat private/www.key; openssl x509 -text -in public/www.pem; cat ca/ca.pem dh.pem) >both.pem");
    assert_has!(
        ca.fail(2, &format!("kennel renew --dir ca --cert both.pem --key private/www.key {NOW}")),
        "holds both"
    );
    ca.run(&format!("kennel renew --dir ca --cert both.pem --key both.pem {NOW}"));
    assert_ne!(ca.run("openssl pkey -in both.pem -pubout"), second);
    let parts = "echo '# For HAProxy'; openssl pkey -in both.pem; openssl x509 -in both.pem; cat ca/ca.pem dh.pem";
    assert_eq!(ca.read("both.pem").trim(), ca.run(parts).trim());
    assert_eq!(ca.run("openssl pkey -in both.pem -pubout"), ca.run("openssl x509 -in both.pem -noout -pubkey"));

    ca.run("openssl pkey -in private/www.key -aes256 -passout pass:secret -out locked.key");
    let locked =
        format!("KENNEL_KEY_PASSWORD=secret kennel renew --dir ca --cert public/www.pem --key locked.key {NOW}");
    assert_has!(ca.fail(2, &locked), "--keep-key");
    ca.run(&format!("{locked} --keep-key"));
    assert_has!(ca.fail(2, &format!("faketime '+91 days' {RENEW} --daemon")), "enrol again");
}

#[test]
fn a_mistake_in_the_set_up_shows_at_once_and_costs_no_file_or_certificate() {
    let ca = Instance::demo();
    let server = ca.serve();
    enroll(&ca);
    let key = matching_key(&ca);
    ca.run("ln -s private/www.key link");
    let enrol_again = "kennel enroll --dir ca --user admin --profile server --name www.acme.com --key private/www.key";
    for (command, cause) in [
        (format!("{RENEW} {NOW} --chain-out public/www.pem"), "--chain-out needs a file of its own"),
        (format!("{RENEW} {NOW} --chain-out link"), "--chain-out needs a file of its own"),
        (format!("{RENEW} --out ./private/www.key"), "--out needs a file of its own"),
        (format!("{RENEW} --new-key next.key --chain-out ./next.key"), "--chain-out needs a file of its own"),
        (format!("{enrol_again} --out link"), "--out needs a file of its own"),
        (format!("{enrol_again} --out new.pem --chain-out new.pem"), "--chain-out needs a file of its own"),
        (format!("{RENEW} {NOW} --chain-out public"), "cannot write public: it is not a plain file"),
        (format!("{RENEW} {NOW} --chain-out absent/chain.pem"), "no file can be made in its folder"),
        (format!("{RENEW} --when-due --ca absent.pem"), "cannot read absent.pem"),
        ("touch empty; kennel renew --when-due --key empty --cert empty".into(), "empty is empty"),
        (RENEW.replace("--dir ca", "--when-due"), "name a server"),
        ("kennel renew --when-due --key public/www.pem --cert private/www.key".into(), "a certificate and no key"),
    ] {
        assert_has!(ca.fail(2, &command), cause);
    }
    assert_eq!((matching_key(&ca), server.login("admin").own_serials().len()), (key, 1));

    let hangs = format!("{RENEW} {NOW} --reload 'exec sleep 600' --reload-timeout 1s");
    assert_has!(ca.fail(2, &hangs), "did not end within 1s");
}

#[test]
fn a_crash_at_any_step_leaves_a_matching_pair_and_the_reload_owed() {
    let ca = Instance::demo();
    let shim = ca.shim("crash_at_sync");
    let _server = ca.serve();
    enroll(&ca);
    let files = listing(&ca);
    let options = "--chain-out public/chain.pem --reload 'cp private/www.key loaded.key'";
    let mut changed = Vec::new();
    for step in 1.. {
        // With a key left over from the run before, there would be fewer steps.
        ca.run("cp private/www.key loaded.key; rm -f private/.*-next");
        let before = matching_key(&ca);
        let (status, ..) =
            ca.attempt(&format!("CRASH_AT={step} LD_PRELOAD={} {RENEW} {NOW} {options}", shim.display()));
        let after = matching_key(&ca);
        changed.push(after != before);

        ca.run(&format!("{RENEW} --when-due {options}; cmp private/www.key loaded.key"));
        assert_eq!(matching_key(&ca), after);
        assert!(!listing(&ca).contains(" l "), "{}", listing(&ca));
        if status == 0 {
            break;
        }
    }
    assert!(changed.is_sorted() && changed.iter().filter(|it| **it).count() > 2 && !changed[10], "{changed:?}");
    assert_eq!(listing(&ca), files);
}

#[test]
fn the_daemon_outlasts_an_outage_and_waits_for_an_agent() {
    let ca = Instance::demo();
    ca.add_user("agent", &["Certificate Manager Agents"]);
    ca.replace("ca/policy/profiles/server.toml", "renewable = true", "renewable = true\napproval = false");
    let address = format!("127.0.0.1:{}", free_port());
    let start = || Server::launch(&ca, "ca", &format!("exec kennel serve --dir ca --listen {address}"));
    let server = start();
    enroll(&ca);
    let first = matching_key(&ca);
    server.stop();

    ca.replace("ca/policy/profiles/server.toml", "approval = false", "approval = true");
    let remote = format!("--url https://{address} --ca ca/ca.pem");
    let renew = RENEW.replace("--dir ca", &remote);
    let _daemon =
        Process::spawn(&ca, &format!("exec {renew} --daemon --before 200d --reload 'echo >>reloads' >log 2>&1"));
    eventually("it has failed", || ca.attempt("grep 'cannot talk to.*trying again' log").0 == 0);
    let server = start();
    eventually("it has asked twice", || ca.read("log").matches("waits for an agent").count() >= 2);

    let agent = server.login("agent");
    let requests = agent.get("/v1/requests").expect(200).column("id");
    assert_eq!((requests.len(), matching_key(&ca)), (1, first.clone()));
    agent.act(&requests[0], "approve").expect(200);
    eventually("it has reloaded", || ca.path("reloads").exists());
    assert_ne!(matching_key(&ca), first);
}

#[test]
fn the_daemon_renews_again_and_again_as_the_unit_starts_it() {
    let ca = Instance::demo();
    ca.replace("ca/policy/profiles/server.toml", "\"90d\"", "\"20s\"");
    let server = ca.serve();
    let verify = "sed \"s|/usr/local/bin/kennel|$(which kennel)|\" $unit >$(basename $unit)";
    ca.run(&format!("for unit in $REPOSITORY/packaging/kennel-renew*; do {verify}; done"));
    assert_eq!(ca.run("systemd-analyze verify --man=no ./kennel-renew* 2>&1"), "");

    enroll(&ca);
    let command = ca.run(r#"sed -n 's/^ExecStart=//p' kennel-renew-daemon@.service | sed -E 's/\$\{[A-Z]+\}/"&"/g'"#);
    let settings = "CERT=public/www.pem KEY=private/www.key RELOAD='echo >>reloads' OPTIONS='--dir ca'";
    let _daemon = Process::spawn(&ca, &format!("touch reloads; {settings}; exec {command} >log 2>&1"));
    eventually("it has renewed twice", || ca.path("log").exists() && ca.read("reloads").len() >= 2);
    assert_eq!(server.login("admin").own_serials().len(), 3);
}
