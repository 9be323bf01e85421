//! Who may use a lab, and labs without root.

use std::{
    io::{Read, Write},
    os::{
        linux::net::SocketAddrExt,
        unix::net::{SocketAddr, UnixStream},
    },
    process::Output,
};

use crate::support::{DISCO, Lab, Scratch, assert_fails, say_skipped, succeeded, unique_name};

pub(crate) const NOBODY: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";

/// Runs a script as root in the scratch folder, which holds a `./disco` that everybody can run.
pub(crate) fn script(scratch: &Scratch, script: &str) -> Output {
    let script = format!("chmod 777 . && {{ [ -e disco ] || cp \"$0\" disco; }} && {script}");
    scratch.command("sh").args(["-c", &script, DISCO]).output().unwrap()
}

/// Not a test of its own: the next one runs it as different users, to call a socket directly.
#[test]
#[ignore = "a helper of only_the_owner_and_root_get_an_answer"]
fn call_a_socket() {
    let [name, request] = ["SOCKET", "REQUEST"].map(|variable| std::env::var(variable).unwrap());
    let mut stream = UnixStream::connect_addr(&SocketAddr::from_abstract_name(name).unwrap()).unwrap();
    let mut reply = String::new();
    _ = writeln!(stream, "\"{request}\"").and_then(|()| stream.read_to_string(&mut reply));
    assert!(reply.starts_with("{\"Ok\""), "no answer");
}

#[test]
fn only_the_owner_and_root_get_an_answer() {
    let lab = Lab::up("line2");
    assert_fails(
        script(&lab.scratch, &format!("{NOBODY} ./disco down --lab {}", lab.name)),
        3,
        "belongs to another user",
    );

    std::fs::copy(std::env::current_exe().unwrap(), lab.scratch.path("tests")).unwrap();
    let supervisor = format!("SOCKET=disco-lab/0/{} REQUEST=Nodes", lab.name);
    let agent = format!("SOCKET=disco/disco0 REQUEST=settled ./disco exec --lab {} n0 --", lab.name);
    for socket in [supervisor, agent] {
        let call = |user: &str| script(&lab.scratch, &format!("{socket} {user} ./tests --ignored call_a_socket"));
        assert!(succeeded(call("")).contains("1 passed"));
        assert!(String::from_utf8_lossy(&call(NOBODY).stdout).contains("no answer"));
    }
}

#[test]
fn an_ordinary_user_runs_a_lab_where_the_host_allows_it() {
    let lab = Lab { scratch: Scratch::privileged(), name: unique_name() };
    // Hosts differ in who may open /dev/net/tun, so this test mounts an open one where only it can see it.
    let open_tun =
        "mkdir -p net && mount -t tmpfs tmpfs net && mknod -m 666 net/tun c 10 200 && mount --bind net /dev/net";
    let as_user = |line: &str| script(&lab.scratch, &format!("unshare -m sh -c '{open_tun} && {NOBODY} {line}'"));
    if !as_user("unshare -rn ip link set lo up").status.success() {
        say_skipped("a lab without root needs user namespaces, which this host forbids");
        return assert_fails(as_user("./disco doctor"), 3, "cannot run geo64");
    }
    assert!(succeeded(as_user("./disco doctor")).contains("without root"));
    assert!(
        succeeded(as_user(&format!("./disco run gnm12 --pairs 20 --keep --lab {}", lab.name))).contains("20 of 20")
    );
    let ping = format!("./disco exec --lab {} n0 -- ping -c 1 n7", lab.name);
    assert!(succeeded(as_user(&ping)).contains("1 received"));
    assert!(succeeded(script(&lab.scratch, &ping)).contains("1 received"));
    assert_eq!(lab.json("status")["running"], 12);
}
