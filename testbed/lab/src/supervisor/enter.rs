//! Stepping into a node, to run a program there.

use std::{
    ffi::OsString,
    fs::{self, File},
    io::{self, Write},
    net::Ipv6Addr,
    os::unix::{
        fs::{MetadataExt, PermissionsExt},
        process::CommandExt,
    },
    path::Path,
    process::Command,
};

use anyhow::{Context, Result};
use disco_console::{Failure, say};
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, setns, unshare},
    unistd::{Gid, Uid, geteuid, setgid, setgroups, sethostname, setuid},
};

use crate::host::{Namespace, unshare_mounts};

const NAME_SWITCH: &str = "/etc/nsswitch.conf";
const NSCD_FOLDER: &str = "/var/run/nscd";

/// Moves this process into a node's network, which `holder` has open as `descriptor`. It must have no other thread.
pub(super) fn join(holder: u32, descriptor: i32) -> Result<()> {
    let enter = || {
        let view = Namespace::open(&format!("/proc/{holder}/fd/{descriptor}"))?;
        let users = File::open(format!("/proc/{holder}/ns/user"))?;
        if users.metadata()?.ino() != fs::metadata("/proc/self/ns/user")?.ino() {
            become_owner_of(holder)?;
            setns(users, CloneFlags::CLONE_NEWUSER)?;
        }
        view.join()
    };
    Ok(enter().map_err(|error| Failure::Host(format!("cannot enter the node's namespace: {error}")))?)
}

/// Root enters another user's lab as that user, and brings no privilege of the host along.
pub(super) fn become_owner_of(process: u32) -> io::Result<()> {
    let owner = fs::metadata(format!("/proc/{process}"))?;
    if geteuid().is_root() {
        setgroups(&[])?;
        setgid(Gid::from_raw(owner.gid()))?;
        setuid(Uid::from_raw(owner.uid()))?;
    }
    Ok(())
}

/// Becomes `command`, or a shell, in the node that this process has joined. It returns only on failure.
pub(super) fn exec(alias: &str, hosts: &[(Ipv6Addr, String)], command: Vec<OsString>) -> Result<()> {
    make_names_work(alias, hosts)
        .map_err(|error| Failure::Host(format!("cannot give the node its own /etc/hosts: {error:#}")))?;
    let mut words = command.into_iter();
    let program = words.next().or_else(|| std::env::var_os("SHELL")).unwrap_or("/bin/sh".into());
    // Shells whose start-up files set the prompt show the host name instead.
    let error = Command::new(&program).args(words).env("DISCO_NODE", alias).env("PS1", format!("{alias}# ")).exec();
    say(format_args!("error: cannot run {}: {error}", program.display()));
    std::process::exit(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}

/// In private mount and UTS namespaces, so the host's files and name are untouched.
fn make_names_work(alias: &str, hosts: &[(Ipv6Addr, String)]) -> Result<()> {
    unshare_mounts()?;
    unshare(CloneFlags::CLONE_NEWUTS)?;
    sethostname(alias)?;
    let lines: String = hosts.iter().map(|(address, alias)| format!("{address} {alias}\n")).collect();
    cover("/etc/hosts", &format!("127.0.0.1 localhost\n::1 localhost\n{lines}"))?;
    bypass_name_services()?;
    // This shows the node's interfaces in /sys/class/net. Few programs look, and a container may forbid it.
    _ = mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::MS_RDONLY, None::<&str>);
    Ok(())
}

/// systemd-resolved and nscd run on the host, and would answer from the host's files.
fn bypass_name_services() -> Result<()> {
    if let Ok(switches) = fs::read_to_string(NAME_SWITCH) {
        cover(NAME_SWITCH, &with_hosts_from_files(&switches))?;
    }
    // The C library asks nscd before it reads that file.
    if Path::new(NSCD_FOLDER).is_dir() {
        mount(Some("tmpfs"), NSCD_FOLDER, Some("tmpfs"), MsFlags::MS_RDONLY, None::<&str>).context("hiding nscd")?;
    }
    Ok(())
}

fn with_hosts_from_files(switches: &str) -> String {
    let others = switches.lines().filter(|line| !line.trim_start().starts_with("hosts"));
    others.chain(["hosts: files dns"]).map(|line| format!("{line}\n")).collect()
}

/// Puts this text in a file's place.
fn cover(path: &str, text: &str) -> Result<()> {
    // The mount keeps the file after its name is gone.
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(text.as_bytes())?;
    file.as_file().set_permissions(fs::Permissions::from_mode(0o644))?;
    mount(Some(file.path()), path, None::<&str>, MsFlags::MS_BIND, None::<&str>)
        .with_context(|| format!("mounting {path}"))
}
