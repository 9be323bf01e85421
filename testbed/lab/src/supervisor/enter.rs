//! Stepping into a node, to run a program there.

use std::{
    ffi::OsString,
    fs::{self, File},
    io::{self, Write},
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    process::Command,
};

use anyhow::{Context, Result};
use disco_console::{Failure, say};
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, setns, unshare},
    unistd::{Gid, Uid, geteuid, setgid, setgroups, sethostname, setuid},
};

use super::{Client, Doorway, Request};
use crate::Namespace;

/// Moves this process into a node's network. It must have no other thread.
pub fn join(client: Client, node: String, neighbor: Option<String>) -> Result<Doorway> {
    let supervisor = format!("/proc/{}", client.pid()?);
    let doorway: Doorway = client.call(&Request::Enter { node, neighbor })?;
    let enter = || {
        let network = Namespace::open(&format!("{supervisor}/fd/{}", doorway.descriptor))?;
        let users = File::open(format!("{supervisor}/ns/user"))?;
        if users.metadata()?.ino() != fs::metadata("/proc/self/ns/user")?.ino() {
            // Root enters another user's lab as that user, and brings no privilege of the host along.
            if geteuid().is_root() {
                let owner = fs::metadata(&supervisor)?;
                setgroups(&[])
                    .and_then(|()| setgid(Gid::from_raw(owner.gid())))
                    .and_then(|()| setuid(Uid::from_raw(owner.uid())))?;
            }
            setns(users, CloneFlags::CLONE_NEWUSER)?;
        }
        network.join()
    };
    enter().map_err(|error| Failure::Host(format!("cannot enter the node's namespace: {error}")))?;
    Ok(doorway)
}

/// Becomes `command`, or a shell, in the node that this process has joined. It returns only on failure.
pub fn exec(doorway: &Doorway, command: Vec<OsString>) -> Result<()> {
    make_names_work(doorway)
        .map_err(|error| Failure::Host(format!("cannot give the node its own /etc/hosts: {error:#}")))?;
    let mut words = command.into_iter();
    let program = words.next().or_else(|| std::env::var_os("SHELL")).unwrap_or("/bin/sh".into());
    // Shells whose start-up files set the prompt show the host name instead.
    let error = Command::new(&program)
        .args(words)
        .env("DISCO_NODE", &doorway.alias)
        .env("PS1", format!("{}# ", doorway.alias))
        .exec();
    say(format_args!("error: cannot run {}: {error}", program.display()));
    std::process::exit(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}

/// In private mount and UTS namespaces, so the host's files and name are untouched.
fn make_names_work(doorway: &Doorway) -> Result<()> {
    const NONE: Option<&str> = None;
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWUTS)?;
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
    sethostname(&doorway.alias)?;
    let lines: String = doorway.hosts.iter().map(|(address, alias)| format!("{address} {alias}\n")).collect();
    // The mount keeps the file after its name is gone.
    let mut hosts = tempfile::NamedTempFile::new()?;
    hosts.write_all(format!("127.0.0.1 localhost\n::1 localhost\n{lines}").as_bytes())?;
    hosts.as_file().set_permissions(fs::Permissions::from_mode(0o644))?;
    mount(Some(hosts.path()), "/etc/hosts", NONE, MsFlags::MS_BIND, NONE).context("mounting it")?;
    // This shows the node's interfaces in /sys/class/net. Few programs look, and a container may forbid it.
    _ = mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::MS_RDONLY, NONE);
    Ok(())
}
