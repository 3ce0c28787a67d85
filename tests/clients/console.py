"""Drives the console in Chromium. The arguments are a CA's URL, a KRA's, and a folder for screenshots."""

import os
import subprocess
import sys

from playwright.sync_api import expect, sync_playwright

CA, KRA, SHOTS = sys.argv[1:]
PASSWORD = os.environ["KENNEL_PASSWORD"]
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
expect.set_options(timeout=120_000)


def shoot(name):
    for suffix, width in [("-phone", 375), ("", 1280)]:
        page.set_viewport_size({"width": width, "height": 720})
        assert page.evaluate("() => document.documentElement.scrollWidth") <= width, f"{name} is too wide at {width}"
        page.screenshot(path=f"{SHOTS}/{name}{suffix}.png", full_page=True)


def sees(text):
    expect(page.get_by_text(text).locator("visible=true").first).to_be_visible()


def press(label, within="main"):
    page.locator(within).get_by_role("button", name=label, exact=True).first.click()


def confirm(label):
    press(label)
    press(label, "dialog")
    expect(page.locator("dialog")).to_have_count(0)


def visit(title):
    page.get_by_role("navigation").get_by_role("link", name=title).click()


def log_in(user, url=CA):
    page.goto(f"{url}/#/login")
    page.evaluate("() => sessionStorage.clear()")
    page.reload()
    expect(page.get_by_role("heading", name="Log in")).to_be_visible()
    for keys in [user, PASSWORD]:
        page.keyboard.press("Tab")
        page.keyboard.type(keys)
    page.keyboard.press("Enter")
    sees("Log out")


def save(label):
    with page.expect_download() as download:
        page.get_by_role("link", name=label).click()
    download.value.save_as(download.value.suggested_filename)


def by_key(label, role="button"):
    target = page.locator("main").get_by_role(role, name=label, exact=True).first
    expect(target).to_be_visible()
    for _ in range(100):
        if target.evaluate("element => element === document.activeElement"):
            return page.keyboard.press("Enter")
        page.keyboard.press("Tab")
    raise AssertionError(f"the Tab key does not reach {label}")


def save_by_key(label):
    with page.expect_download() as download:
        by_key(label)
    download.value.save_as(download.value.suggested_filename)


with sync_playwright() as playwright:
    browser = playwright.chromium.launch(
        executable_path="/usr/bin/chromium", args=QUIET, chromium_sandbox=os.getuid() != 0
    )
    page = browser.new_context(ignore_https_errors=True).new_page()
    page.set_default_timeout(120_000)
    trouble = []
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "console",
        lambda line: line.type == "error" and "Failed to load resource" not in line.text and trouble.append(line.text),
    )
    questions = []
    page.on("dialog", lambda dialog: (questions.append(dialog.message), dialog.accept()))
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.on("request", lambda request: request.url.startswith((CA, KRA, "blob:")) or trouble.append(request.url))

    page.goto(CA)
    page.get_by_label("User name").fill("joesmith")
    page.get_by_label("Password").fill("wrong")
    press("Request the certificate")
    sees("The credentials are wrong")
    shoot("enroll")
    page.get_by_label("Password").fill(PASSWORD)
    expect(page.get_by_label("Host names")).to_be_hidden()
    press("Request the certificate")
    sees("CN=Joe Smith,OU=IS")
    save("Download the certificate")
    save("Download the private key")
    page.get_by_label("Password for the file").fill("pässwörd €")
    page.get_by_label("The same again").fill("something else")
    page.keyboard.press("Enter")
    sees("The two passwords differ")
    page.get_by_label("The same again").fill("pässwörd €")
    sent = len(requests)
    save_by_key("Save as PKCS #12")
    assert not [url for url in requests[sent:] if not url.startswith("blob:")]
    shoot("enrolled")
    page.get_by_role("link", name="Log in").click()
    shoot("login")

    log_in("mallory")
    assert page.get_by_role("navigation").get_by_role("link").all_inner_texts() == [
        "Get a certificate",
        "Certificates",
        "Requests",
        "ACME",
        "Issuers",
    ]
    visit("Certificates")
    sees("You have no certificates yet.")
    visit("Get a certificate")
    for key in ["p384", "rsa2048", "ed25519"]:
        page.get_by_role("combobox", name="Key").select_option(key)
        press("Request the certificate")
        sees("img src")
        press("Get another")
    assert len(questions) == 3 and "has not been saved" in questions[0], questions
    page.get_by_label("Profile").select_option("vetted")
    page.get_by_role("combobox", name="Key").select_option("paste")
    page.get_by_role("textbox", name="Certificate request").fill(open("any.csr").read())
    press("Request the certificate")
    sees("waits for an agent")
    sees("The profile leaves out what you asked for here: CN=www.acme.com")
    visit("Certificates")
    confirm("Revoke")
    expect(page.locator(".badge", has_text="revoked")).to_have_count(1)
    confirm("Report key")
    sees("key compromised")
    confirm("Descendants")
    sees("No valid certificate shares that key")
    assert page.locator("main img").count() == 0

    log_in("admin")
    sees("1 waiting for an agent")
    sees("It has not been looked for yet.")
    visit("Get a certificate")
    page.get_by_label("Profile").select_option("with-input")
    page.get_by_label("Days of validity").fill("31")
    press("Request the certificate")
    sees("may ask for 1 to 30 days")
    shoot("inputs")
    page.get_by_label("Profile").select_option("server")
    page.get_by_label("Host names").fill("www.acme.com, api.acme.com")
    page.get_by_label("Key").select_option("p521")
    press("Request the certificate")
    sees("CN=www.acme.com")
    visit("Requests")
    sees("mallory")
    shoot("requests")
    confirm("Approve")
    sees("Nothing waits for approval.")
    visit("Certificates")
    sees("Joe Smith")
    shoot("certificates")
    by_key(page.get_by_role("row", name="Joe Smith").first.locator("a.serial").inner_text(), "link")
    sees("clientAuth")
    sees("✓ authorize")
    shoot("certificate")

    subprocess.run(["kennel", "user", "remove", "mallory", "--dir", "ca"], check=True)
    subprocess.run(["sed", "-i", "s/^cn: Joe Smith/cn: Joe Jones/", "ca/directory.ldif"], check=True)
    visit("Drift")
    by_key("Look now")
    expect(page.locator("ins").first).to_contain_text("CN=Joe Jones")
    sees("no longer in the directory")
    shoot("drift")
    by_key("Save as CSV")
    visit("Overview")
    sees("3 gone")
    sees("in 30 days, and at most")
    sees("Profiles: ")
    shoot("overview")

    visit("Access")
    page.get_by_label("Resource").fill("certServer.ca.certificate")
    page.get_by_label("Right", exact=True).fill("revoke")
    page.keyboard.press("Enter")
    sees("Granted: 1.")
    save_by_key("Save as CSV")
    assert "Certificate Manager Agents" in open("access.csv").read()
    shoot("access")
    page.get_by_label("Question").select_option("All that one person can do")
    page.get_by_label("User", exact=True).fill("joesmith")
    by_key("Review")
    sees("enrol: user")

    subprocess.run("cp -r ca/policy next; sed -i s/C=US/C=DE/ next/profiles/user.toml; rm -r next/tests", shell=True, check=True)
    visit("Impact")
    page.get_by_label("A policy folder").set_input_files("next")
    by_key("Try the folder")
    sees("C=DE")
    shoot("impact")

    visit("Issuers")
    sees("CN=Brief")
    sees("The issuer brief.1 expires at")
    shoot("issuers")
    visit("Certificates")
    sees("The issuer brief.1 expires at")
    page.get_by_label("Issuer").fill("brief")
    press("Search")
    sees("No certificate matches.")

    visit("Playground")
    editor = page.get_by_label("File content")
    original = editor.input_value()
    page.get_by_label("User", exact=True).fill("joesmith")
    editor.fill(original.replace("$attr.cn", "$atr.cn"))
    expect(page.locator("mark.error")).to_contain_text("atr")
    shoot("playground-error")
    editor.fill(original.replace("OU=$attr.ou.2", "OU=Kennel Club"))
    expect(page.locator("ins")).to_contain_text("OU=Kennel Club")
    shoot("playground")
    press("Review the change")
    sees("recorded decisions would differ")
    press("Try it on everyone")
    sees("People looked at: 2.")
    shoot("review")
    page.get_by_role("combobox", name="File").select_option("acl.txt")
    sees("allow (revoke,unrevoke)")
    sees("For joesmith, this is refused.")
    shoot("playground-acl")
    page.get_by_label("Add or replace a component").set_input_files(
        {
            "name": "spare.wasm",
            "mimeType": "application/wasm",
            "buffer": open("ca/policy/components/dnpattern.wasm", "rb").read(),
        }
    )
    sees("components/spare.wasm")
    press("Review the change")
    confirm("Activate")
    sees("is active")
    assert "Kennel Club" in open("ca/policy/profiles/user.toml").read()
    visit("History")
    sees("Roll back")
    shoot("history")
    confirm("Roll back")
    sees("rollback")
    assert open("ca/policy/profiles/user.toml").read() == original
    visit("Audit")
    sees("allowed ·")
    sees("Show more")
    assert page.get_by_role("cell", name="decision", exact=True).count() == 0
    shoot("audit")
    page.get_by_label("Logins and reads").select_option("shown")
    by_key("Search")
    expect(page.get_by_role("cell", name="decision", exact=True).first).to_be_visible()

    visit("ACME")
    sees("mailto:web@acme.com")
    press("Make a binding")
    sees("--eab-hmac-key=")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    press("Copy for lego")
    sees("Copied")
    assert f"--server={CA}/acme/server/directory" in page.evaluate("() => navigator.clipboard.readText()")
    shoot("acme")
    confirm("End")
    sees("revoked")

    log_in("kraadmin", KRA)
    confirm("Approve")
    sees("1 of 2")
    shoot("recoveries")
    assert not trouble, trouble
