//! The recipes of docs/keys.md, run by an ordinary user with the real tools.

use std::path::Path;

use super::{Page, ROOT};
use crate::support::*;
use crate::wall::user::User;

const SIGN: &str = "$ENTRACLAW_HOME/signer/tool --login --pin env:PIN --id 01";

/// The one block that holds `part`.
fn block(part: &str) -> String {
    let mut blocks = Page::read(Path::new(ROOT).join("docs/keys.md")).blocks;
    blocks.retain(|(_, text)| text.contains(part));
    assert_eq!(blocks.len(), 1, "{part}");
    blocks.remove(0).1
}

fn reader() -> User {
    let user = User::new();
    user.sh("ln -s $ENTRACLAW_HOME ~/.entraclaw").ok();
    user
}

fn follow(user: &User, recipe: &str) {
    user.sh(&format!("set -e\n{recipe}")).ok();
}

fn signs_for_agents_and_gives_up_no_key(user: &User, device: &str) {
    follow(user, device);
    follow(user, &block("--keypairgen"));
    let world = &user.world;
    let sample = block("sign_command =");
    let lines = sample.lines().skip(2).collect::<Vec<_>>().join("\n");
    // With the chain, there is more to sign than a token takes at once.
    user.edit(
        "certificate_file = \"blueprint.pem\"",
        &format!("{lines}\nsend_certificate_chain = true"),
    );
    user.sh("rm $ENTRACLAW_HOME/blueprint.pem").ok();
    world.sandbox.add_certificate(BLUEPRINT_ID, &world.read("signer/blueprint.crt"));

    user.sh("entraclawctl login").ok();
    for agent in ["autonomous", "reviewer", "teammate"] {
        let token = user.sh(&format!("entraclawctl token --agent {agent}")).ok();
        says(&claims(token.trim()), &[AGENT_ID]);
    }
    says(&user.sh("entraclawctl doctor").stdout, &["`sign_command` signs; Entra accepts it"]);

    let listed = user.sh(&format!("{SIGN} --list-objects --type privkey")).ok();
    says(&listed, &["always sensitive", "never extractable"]);
    let exported = user.sh(&format!("{SIGN} --read-object --type privkey")).stdout;
    assert_eq!(exported, "");
    user.stops(
        "--read ~",
        &[
            "cat $ENTRACLAW_HOME/signer/pin",
            "ls ~/.entraclaw/signer/tool $ENTRACLAW_HOME/signer/tool",
            &format!("{SIGN} --sign --mechanism SHA256-RSA-PKCS --input-file /etc/passwd"),
        ]
        .map(|probe| probe.replace("$ENTRACLAW_HOME", world.home.to_str().unwrap()))
        .each_ref()
        .map(String::as_str),
    );
}

#[test]
#[ignore = "needs root, bubblewrap, SoftHSM, OpenSC and openssl"]
fn a_key_made_inside_softhsm() {
    signs_for_agents_and_gives_up_no_key(&reader(), &block("libsofthsm2"));
}

#[test]
#[ignore = "needs root, bubblewrap, swtpm, tpm2-pkcs11, OpenSC and openssl"]
fn a_key_made_inside_a_software_tpm() {
    let user = reader();
    let socket = user.world.home.join("tpm/socket");
    let _tpm = Running::start(&mut user.shell(
        "mkdir $ENTRACLAW_HOME/tpm && cd $ENTRACLAW_HOME/tpm && exec swtpm socket --tpm2 --tpmstate dir=. \
         --server type=unixio,path=socket --ctrl type=unixio,path=socket.ctrl --flags not-need-init,startup-clear",
    ));
    until("swtpm listens", || socket.exists() && socket.with_extension("ctrl").exists());
    let chip = "device:/dev/tpmrm0";
    let recipe = block("libtpm2_pkcs11");
    assert!(recipe.contains(chip));
    let device = recipe.replace(chip, &format!("swtpm:path={}", socket.display()));
    signs_for_agents_and_gives_up_no_key(&user, &device);
}

#[test]
#[ignore = "needs root, bubblewrap, age and openssl"]
fn a_store_whose_key_comes_from_age() {
    let user = reader();
    user.sh("entraclawctl login").ok();
    follow(&user, &block("age-keygen"));
    user.edit("key_store = \"file\"", &block("key_command ="));
    user.sh("entraclawctl reload && entraclawctl stop && entraclawctl token").ok();
    assert!(!user.world.home.join("store.key").exists());
    says(&user.sh("entraclawctl status").ok(), &["open, with its key from key_command"]);
    let home = user.world.home.display();
    user.stops("--read ~", &[&format!("age -d -i {home}/identity.txt {home}/store-key.age")]);
}
