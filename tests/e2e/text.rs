//! Files in legacy code pages, and files with characters that cannot be seen.

use crate::support::*;

const SUBJECT: &str = "kennel policy eval subject --pattern 'CN=$attr.cn' --entry entry.ldif";

#[test]
fn a_code_page_is_declared_or_warned_of() {
    let folder = Folder::new();
    for (code_page, name) in
        [("cp1250", "Łukasz"), ("cp1252", "O’Brien"), ("cp1251", "Иван"), ("GBK", "张伟"), ("cp949", "김똠")]
    {
        folder.write("utf8.ldif", format!("# encoding: {code_page}\ndn: uid=a\ncn: {name}\n"));
        for save in [format!("iconv -f UTF-8 -t {code_page}"), "cat".into()] {
            assert_eq!(folder.run(&format!("{save} utf8.ldif >entry.ldif; {SUBJECT} 2>&1")), format!("CN={name}"));
        }
        let (_, _, said) =
            folder.attempt(&format!("sed 1d utf8.ldif | iconv -f UTF-8 -t {code_page} >entry.ldif; {SUBJECT}"));
        assert_has!(said, "entry.ldif:2:", "not UTF-8", "# encoding:");
    }
    folder.write("entry.ldif", b"# encoding: klingon\ndn: uid=a\ncn: \xa3ukasz\n");
    assert_has!(folder.run(&format!("{SUBJECT} 2>&1")), "entry.ldif:3:5", "cannot be read as `klingon`");
    folder.write("entry.ldif", b"# encoding: cp1250\n# J\xf6rg\ndn: uid=a\ncn: M\xc3\xbcller\n");
    assert_has!(folder.run(&format!("{SUBJECT} 2>&1")), "entry.ldif:4:1", "looks like UTF-8");
}

#[test]
fn a_deny_in_a_declared_code_page_holds() {
    let folder = Folder::new();
    folder.write(
        "acl.txt",
        b"# encoding: windows-1250\nwiki:edit:allow (edit) user=\"anybody\";deny (edit) user=\"\xa3ukasz\":\n",
    );
    let said = folder.fail(1, "kennel policy eval acl --acls acl.txt --resource wiki --right edit --user Łukasz");
    assert!(said.contains("deny") && !said.contains("warning"), "{said}");
}

#[test]
fn what_cannot_be_seen_is_pointed_at_and_no_secret_is_shown() {
    let ca = Instance::demo();
    ca.write("entry.ldif", "# A\u{a0}comment\ndn: uid=a\ncn: Ann\u{200b}Lee\n");
    assert_has!(ca.run(&format!("{SUBJECT} 2>&1")), "entry.ldif:3:8", "zero-width space, U+200B");
    ca.replace("ca/policy/profiles/user.toml", "C=US", "L=New\u{a0}York");
    assert_has!(ca.run("kennel policy check --dir ca 2>&1"), "no-break space, U+00A0", "user.toml");

    let secrets: [(&[u8], _); 3] =
        [(b"hunter2 \n", "ends with a space"), (b"hunter2\xc2\xa0", "cannot be seen"), (b"hunter2\xa3", "not UTF-8")];
    for (index, (secret, warning)) in secrets.into_iter().enumerate() {
        ca.write("password", secret);
        let said = ca.run(&format!("kennel init --dir new{index} --password-file password 2>&1"));
        assert_has!(said, "the secret in password", warning);
        assert!(!said.contains("hunter2"), "{said}");
    }
}

#[test]
fn a_body_in_a_legacy_code_page_is_not_guessed_at() {
    let ca = Instance::demo();
    let server = ca.serve();
    let joe = server.login("joesmith");
    for mark in [&b""[..], b"\xef\xbb\xbf"] {
        let body = [mark, b"{\"resource\": \"\xa3ukasz\", \"right\": \"read\"}"].concat();
        assert_has!(joe.send("POST", "/v1/authorize", body).refused(400, "bad_request"), "not UTF-8");
    }
}

#[test]
fn each_file_of_a_bundle_is_warned_of() {
    let ca = Instance::demo();
    for file in ["policy.toml", "acl.txt", "profiles/user.toml", "extensions/user.conf", "tests/stock.toml"] {
        let path = format!("ca/policy/{file}");
        let clean = ca.bytes(&path);
        ca.write(&path, [&clean[..], b"# \xa3ukasz\n"].concat());
        assert_has!(ca.run("kennel policy check ca 2>&1"), "not UTF-8", file);
        ca.write(&path, clean);
    }
    ca.write("ca/policy/extensions/server.conf", "");
    assert_has!(ca.attempt("kennel policy check ca").2, "lists no extensions", "server.conf");
}
