//! Writing, building and checking policy components, as an author would.

use crate::support::*;

/// A shell line that gives all projects one target folder, so that what they share is compiled only once. The standard
/// library is most of that.
fn shared_target() -> String {
    format!("export CARGO_TARGET_DIR={}", target().join("tmp/projects").display())
}

#[test]
fn the_guide_leads_from_an_empty_folder_to_a_changed_certificate() {
    let folder = Folder::new();
    let server =
        Server::launch(&folder, "kennel-demo", "exec kennel demo --listen 127.0.0.1:0 --password \"$KENNEL_PASSWORD\"");
    let guide = std::fs::read_to_string(repository().join("docs/writing-policies.md")).unwrap();
    let steps: Vec<_> = guide.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    assert_has!(
        folder.run(&format!("{}\n{}", shared_target(), steps.concat())),
        "World       subject",
        "sn, givenName",
        "1 passed"
    );
    assert_eq!(
        server.login("joesmith").enroll("user", &folder.csr("any", "-subj /CN=x")).text("subject"),
        "CN=SMITH Joe,O=Acme"
    );
}

#[test]
fn a_new_project_of_each_world_passes_its_test_and_builds() {
    let folder = Folder::new();
    for world in ["extensions", "authorizer", "evaluator"] {
        let script = format!(
            "{}\nkennel policy new my-{world} --world {world}; cd my-{world}; cargo test -q; kennel policy inspect $(kennel policy build)",
            shared_target()
        );
        assert_has!(folder.run(&script), "1 passed", format!("World       {world}"), "kennel:policy@1.0.0");
    }
    assert_has!(folder.fail(2, "kennel policy new my-evaluator"), "is not empty");
    assert_has!(
        folder.fail(2, "PATH=$(dirname $(which kennel)) kennel policy build my-evaluator"),
        "https://rustup.rs"
    );
}

#[test]
fn a_review_asks_an_authorizer_of_ones_own() {
    let ca = Instance::demo();
    let build =
        "kennel policy new own --world authorizer; cd own; kennel policy build --out ../ca/policy/components/own.wasm";
    ca.run(&format!("{}\n{build}", shared_target()));
    ca.run("cd ca/policy; rm -r tests acl.txt profiles/server.toml");
    ca.write("ca/policy/policy.toml", "format = 1\n[authorizer]\ncomponent = 'own'\n");
    ca.replace("ca/policy/profiles/user.toml", "user=\"anybody\"", "anybody");
    let _server = ca.serve();
    let who = ca.run("kennel acl who --resource wiki --right edit --dir ca --user admin --csv - | cut -d, -f1,3");
    assert_eq!(who.lines().skip(1).collect::<Vec<_>>(), [r#""admin","Administrators""#]);
}

#[test]
fn the_host_names_example_allows_only_what_an_entry_lists() {
    let ca = Instance::demo();
    ca.replace("ca/directory.ldif", "sn: Smith", "sn: Smith\nhost: www.acme.com");
    ca.add_profile_with("hosts", "extensions", &guest("host-names"), "attribute = 'host'");
    let server = ca.serve();
    server.login("joesmith").enroll("hosts", &ca.csr).expect(201);
    assert_eq!(server.login("admin").enroll("hosts", &ca.csr).expect(403).json["policy_code"], "host_not_yours");
}

#[test]
fn python_and_javascript_policies_run_in_the_same_host() {
    let ca = Instance::demo();
    for language in ["python", "javascript"] {
        ca.add_profile_with(language, "subject", &guest(language), "Acme");
    }
    let server = ca.serve();
    let joe = server.login("joesmith");
    assert_eq!(joe.enroll("python", &ca.csr).expect(201).text("subject"), "CN=JOE SMITH,O=Acme");
    assert_eq!(joe.enroll("javascript", &ca.csr).expect(201).text("subject"), "CN=joe smith,O=Acme");
}

#[test]
fn components_built_against_the_first_wit_still_load() {
    let ca = Instance::demo();
    ca.run("cp $REPOSITORY/tests/fixtures/wit-1.0.0/*.wasm ca/policy/components/");
    ca.add_profile("staff", "user=\"anybody\"", "attribute=\"ou=IS\"");
    let server = ca.serve();
    assert_eq!(server.login("joesmith").enroll("staff", &ca.csr).expect(201).text("subject"), JOE);
    server.login("admin").enroll("staff", &ca.csr).refused(403, "access_denied");
}

#[test]
fn check_reports_every_problem_at_its_place() {
    let ca = Instance::demo();
    assert_has!(ca.run("kennel policy check ca && kennel policy test ca"), "loads", "2 passed, 0 failed");
    ca.replace("ca/policy/profiles/user.toml", "$attr.cn", "$atr.cn");
    ca.replace("ca/policy/profiles/server.toml", "\"directory\"", "\"drectory\"");
    ca.replace("ca/policy/extensions/user.conf", "clientAuth", "clientAth");
    ca.append("ca/policy/acl.txt", "a:b:allow (b) tme>\"08:00\":\nc:d:allow (d) time>\"25:00\":\n");
    let report = ca.fail(1, "kennel policy check ca/policy");
    assert_has!(
        report,
        "ca/policy/profiles/user.toml:11:",
        "did you mean `directory`?",
        "did you mean `clientAuth`?",
        "did you mean `time`?",
        "25:00",
        "^^^"
    );
    assert_eq!(report.matches("error: ").count(), 5, "{report}");
}
