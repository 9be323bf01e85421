//! Labs without root, where the kernel allows user namespaces.

use std::{fs, io};

use nix::{
    sched::{CloneFlags, unshare},
    unistd::{getegid, geteuid},
};

use super::room::number;

/// The sysctls by which distributions keep user namespaces from ordinary users. Each has the value that does so, and what
/// an administrator can do about it.
const RESTRICTIONS: [(&str, u64, &str); 3] = [
    (
        "kernel/apparmor_restrict_unprivileged_userns",
        1,
        "have AppArmor allow user namespaces: give disco a profile with `userns,` as docs/install.md shows, or set the \
         sysctl kernel.apparmor_restrict_unprivileged_userns to 0",
    ),
    ("kernel/unprivileged_userns_clone", 0, "set the sysctl kernel.unprivileged_userns_clone to 1"),
    ("user/max_user_namespaces", 0, "raise the sysctl user.max_user_namespaces from 0"),
];

/// How to lift the restriction on user namespaces that this host has, if it has a known one.
pub(super) fn restriction() -> Option<&'static str> {
    let in_force = RESTRICTIONS.iter().find(|(sysctl, value, _)| number(format!("/proc/sys/{sysctl}")) == Some(*value));
    in_force.map(|(.., remedy)| *remedy)
}

/// Makes an ordinary user root of a new user namespace, which can own network namespaces. The process also leaves the
/// host's network, to which it could not return from a node's. It must have no other thread yet.
pub(super) fn enter() -> io::Result<()> {
    let (user, group) = (geteuid(), getegid());
    if user.is_root() {
        return Ok(());
    }
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNET)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}
