//! Debian's certbot, lego and Caddy, unmodified.

use super::*;

/// The line that `kennel acme bind` prints for a client.
fn pasted_line(lab: &Lab, client: &str) -> String {
    let printed = lab.run("cp ca/ca.pem .; kennel acme bind --dir ca --user admin");
    let (_, from_heading) = printed.split_once(&format!("# {client}\n")).unwrap();
    from_heading.split("\n\n").next().unwrap().replace("HOST", HOST).replace("EMAIL", "web@acme.com")
}

/// Returns the certificate's serial number.
#[track_caller]
fn verified(lab: &Lab, file: &str, host: &str) -> String {
    lab.run(&format!(
        "openssl verify -x509_strict -purpose sslserver -verify_hostname {host} -CAfile ca/ca.pem {file}"
    ));
    lab.serial_of(&lab.read(file))
}

/// A script that publishes the TXT record of the name and value that the two shell expressions give.
fn write_dns_hook(lab: &Lab, name: &str, value: &str) {
    let record = format!(r#"{{\"host\":\"{name}\",\"value\":\"{value}\"}}"#);
    lab.write("hook", format!("#!/bin/sh\ncurl -sSf {}/set-txt -d \"{record}\"\n", lab.dns.management_url));
    lab.run("chmod +x hook");
}

#[test]
fn certbot_enrols_renews_and_revokes() {
    let lab = Lab::new("");
    lab.allow_wildcards_and_addresses();
    let server = lab.serve();
    let admin = server.login("admin");
    let local = "-n --config-dir certbot --work-dir certbot --logs-dir certbot";
    let directory = format!("{}/acme/server/directory", server.url);
    let certbot =
        |arguments: &str| format!("REQUESTS_CA_BUNDLE=ca.pem certbot {arguments} {local} --server {directory}");

    let listener = format!("--http-01-address 127.0.0.1 --http-01-port {}", lab.http_port);
    lab.run(&format!("{} -d shop.acme.com {local} {listener}", pasted_line(&lab, "certbot")));
    let www = "certbot/live/www.acme.com/cert.pem";
    let first = verified(&lab, www, "shop.acme.com");
    assert_eq!(admin.get(&format!("/v1/certificates/{first}")).expect(200).json["user"], "admin");

    write_dns_hook(&lab, "_acme-challenge.$CERTBOT_DOMAIN.", "$CERTBOT_VALIDATION");
    let by_dns = "certonly --manual --preferred-challenges dns --manual-auth-hook $PWD/hook --key-type rsa";
    lab.run(&certbot(&format!("{by_dns} -d lab.acme.com -d '*.lab.acme.com'")));
    let wildcard = "certbot/live/lab.acme.com/cert.pem";
    let first_wildcard = verified(&lab, wildcard, "any.lab.acme.com");

    lab.run(&certbot("renew --force-renewal --no-random-sleep-on-renew"));
    let renewed = [verified(&lab, www, HOST), verified(&lab, wildcard, "lab.acme.com")];
    assert!(!renewed.contains(&first) && !renewed.contains(&first_wildcard));

    lab.run(&certbot(&format!("revoke --no-delete-after-revoke --cert-path {www} --reason superseded")));
    let by_key = "--key-path certbot/live/lab.acme.com/privkey.pem --reason keycompromise";
    lab.run(&certbot(&format!("revoke --no-delete-after-revoke --cert-path {wildcard} {by_key}")));
    assert_eq!(renewed.map(|serial| admin.status_of(&serial)), ["revoked", "revoked"]);
    assert_has!(lab.crl_of(&server), "Superseded", "Key Compromise");

    lab.fail(1, &certbot(&format!("certonly --standalone {listener} -d www.elsewhere.test")));
    assert_has!(lab.read("certbot/letsencrypt.log"), "rejectedIdentifier", "dns_suffixes");
    lab.run(&certbot("update_account --email web@acme.com --no-eff-email"));
    assert_has!(lab.run(&certbot("show_account")), "web@acme.com");
    lab.run(&certbot("unregister"));
    assert_has!(lab.run("kennel acme list --dir ca --user admin"), "deactivated", "mailto:web@acme.com");
    lab.run("kennel audit verify --dir ca");
}

#[test]
fn lego_enrols_renews_and_revokes_by_each_challenge() {
    let lab = Lab::new("");
    lab.allow_wildcards_and_addresses();
    let server = lab.serve();
    let admin = server.login("admin");
    write_dns_hook(&lab, "$2", "$3");

    let line = pasted_line(&lab, "lego");
    let (account, _) = line.split_once(" --http ").unwrap();
    let by_http = format!("--http --http.port 127.0.0.1:{}", lab.http_port);
    lab.run(&line.replace("--http", &by_http));
    let by_tls = format!("--tls --tls.port 127.0.0.1:{} --key-type rsa2048", lab.tls_port);
    let by_dns = format!("--dns exec --dns.disable-cp --dns.resolvers {} --key-type ec384", lab.dns.address);

    for (host, challenge) in [("a.acme.com", by_http), ("b.acme.com", by_tls), ("*.c.acme.com", by_dns)] {
        let lego = format!("EXEC_PATH=./hook EXEC_POLLING_INTERVAL=1 {account} {challenge} --domains '{host}'");
        let file = format!(".lego/certificates/{}.crt", host.replace('*', "_"));
        lab.run(&format!("{lego} run"));
        let first = verified(&lab, &file, &host.replace('*', "any"));
        lab.run(&format!("{lego} renew --days 100 --no-random-sleep"));
        let second = verified(&lab, &file, &host.replace('*', "any"));
        lab.run(&format!("{lego} revoke --reason 5"));
        assert_eq!([admin.status_of(&first), admin.status_of(&second)], ["valid", "revoked"]);
    }
    assert_has!(audited(&admin, "acme-challenge").join("\n"), "http-01 for a.", "tls-alpn-01 for b.", "dns-01 for c.");
}

#[test]
fn caddy_enrols_and_renews() {
    let lab = Lab::new("");
    // Caddy renews with a third of the lifetime left.
    lab.replace("ca/policy/profiles/server.toml", "\"90d\"", "\"12s\"");
    let server = lab.serve();
    let admin = server.login("admin");
    let Lab { http_port, tls_port, .. } = lab;
    let options = format!(
        "admin off\nocsp_stapling off\nstorage file_system caddy\nrenew_interval 1s\n\
         default_bind 127.0.0.1\nhttp_port {http_port}\nhttps_port {tls_port}"
    );
    let site = format!("{HOST} {{\n{}\nrespond hello\n}}", pasted_line(&lab, "Caddy"));
    lab.write("Caddyfile", format!("{{\n{options}\n}}\n{site}\n"));
    let _caddy =
        Process::start_server(&lab, "env HOME=$PWD XDG_CONFIG_HOME=$PWD XDG_DATA_HOME=$PWD caddy run", tls_port);

    let fetch = format!("curl -sf --cacert ca.pem --resolve {HOST}:{tls_port}:127.0.0.1 https://{HOST}:{tls_port}/");
    let mut served = std::collections::HashSet::new();
    eventually("Caddy has served a certificate and its renewal", || {
        if let (0, certificates, _) = lab.attempt(&format!("{fetch} -w '%{{certs}}'")) {
            served.insert(certificates);
        }
        served.len() >= 2
    });
    assert_eq!(admin.get("/v1/acme/accounts").expect(200).column("status"), ["valid"]);
}
