//! ML-DSA keys, for issuers and for subscribers.

use crate::support::*;

const PEER: &str = "python $REPOSITORY/tests/clients/ml_dsa.py";

#[test]
fn each_parameter_set_issues_and_is_certified() {
    let ca = Instance::demo();
    ca.run(&format!("{PEER} request 44 early"));
    let refusal = ca.serve().login("joesmith").enroll("user", &ca.read("early.csr")).refused(403, "guard_refused");
    assert_has!(refusal, "ML-DSA-44 key is issued only if `guard.key_types` lists it");

    ca.replace("ca/kennel.toml", "[guard]", "[guard]\nkey_types = ['p256', 'mldsa44', 'mldsa65', 'mldsa87']");
    let sizes = ["44", "65", "87"];
    for size in sizes {
        ca.issuer(&format!("add pq{size} --subject CN=PQ{size} --key-type mldsa{size}"));
        ca.add_profile_of(&format!("pq{size}"));
    }
    let server = ca.serve();
    let joe = server.login("joesmith");
    for size in sizes {
        let issuer = ca.save_issuer(&format!("pq{size}.1"));
        ca.run(&format!("{PEER} request {size} own"));
        ca.save_issued("leaf", joe.enroll(&format!("pq{size}"), &ca.read("own.csr")));
        assert_has!(ca.run("kennel cert show leaf.pem"), format!("ML-DSA-{size}"));

        ca.write("leaf.crl", server.get(&format!("/v1/issuers/pq{size}/crl")).expect(200).bytes);
        ca.run(&format!("openssl ocsp -issuer {issuer} -cert leaf.pem -reqout question.der"));
        ca.write("leaf.ocsp", server.send("POST", "/ocsp", ca.bytes("question.der")).expect(200).bytes);
        ca.run(&format!("{PEER} verify {issuer} {issuer} leaf.pem leaf.crl leaf.ocsp"));
        ca.fail(1, &format!("{PEER} verify {issuer} ca/ca.pem"));
        // The key that the other implementation has written proves its certificate in TLS.
        ca.run("chmod 600 own.key; kennel renew --dir ca --cert leaf.pem --key own.key");
    }

    let altered =
        ca.run("openssl req -in own.csr -outform DER | perl -0777 -pe 'substr($_, -99, 1) ^= \"\\1\"' | base64");
    assert_has!(joe.enroll("user", &altered).refused(400, "bad_csr"), "signature does not match");
}

#[test]
fn a_component_of_the_first_contract_is_told_the_truth() {
    let ca = Instance::demo();
    ca.replace("ca/kennel.toml", "[guard]", "[guard]\nkey_types = ['mldsa65']");
    ca.run("mkdir released; tar -xJf $REPOSITORY/tests/fixtures/release-c84b6f8.tar.xz -C released");
    ca.run("cp $(dirname $(find released -name dnpattern.wasm | head -1))/*.wasm ca/policy/components");
    ca.add_profile("encrypting", "user.conf", "encrypting.conf");
    ca.write(
        "ca/policy/extensions/encrypting.conf",
        "keyUsage = digitalSignature, keyEncipherment\nextendedKeyUsage = clientAuth",
    );
    let _server = ca.serve();

    let enroll = "kennel enroll --dir ca --user joesmith --key-type mldsa65 --key pq.key --out pq.pem";
    // The stock profile has a rule for RSA keys, which must not be taken for this one.
    assert_has!(
        ca.run(&format!("{enroll} >/dev/null; kennel cert show pq.pem")),
        "ML-DSA-65",
        "keyUsage = critical, digitalSignature\n"
    );
    assert_has!(ca.fail(1, &format!("{enroll} --profile encrypting")), "may not have keyEncipherment");
}

#[test]
fn tls_stays_with_the_older_key_after_a_rollover_to_ml_dsa() {
    let ca = Instance::demo();
    let server = ca.serve();
    ca.issuer("rotate --key-type mldsa65");
    ca.run(&format!("curl -sf --cacert ca/ca.pem {}/healthz", server.url));
    ca.save_issued("leaf", server.login("joesmith").enroll("user", &ca.csr));
    ca.run(&format!("{PEER} verify {} leaf.pem; {PEER} verify ca/ca.pem leaf-chain.pem", ca.save_issuer("default.2")));
    server.stop();
    ca.run("kennel audit verify --dir ca");
}
