//! `disco doctor`, on hosts that are made up in a mount namespace. No setting of the real host is changed.

use std::process::Output;

use crate::{
    owners::{NOBODY, script},
    support::{Scratch, succeeded},
};

/// Runs a line that ends in `./disco doctor`, with mounts of its own.
fn with_mounts(line: &str) -> Output {
    let scratch = Scratch::privileged();
    scratch.write("line", line);
    script(&scratch, "unshare --mount sh -e line")
}

/// The line about a topic must be a refusal with these words.
#[track_caller]
fn assert_refuses(output: Output, topic: &str, words: &str) {
    let printed = String::from_utf8_lossy(&output.stdout);
    let is_it = |line: &str| line.starts_with(&format!("NO  {topic}")) && line.contains(words);
    assert!(output.status.code() == Some(3) && printed.lines().any(is_it), "{output:?}");
}

#[test]
fn it_names_ubuntus_restriction_on_user_namespaces() {
    // As under AppArmor's profile `unprivileged_userns`, the namespace can be made, and its `uid_map` cannot be written.
    let ubuntu = "mount -t tmpfs none /proc/sys/kernel
        echo 1 >/proc/sys/kernel/apparmor_restrict_unprivileged_userns
        mount -o remount,bind,ro /proc";
    let output = with_mounts(&format!("{ubuntu}\n{NOBODY} ./disco doctor"));
    assert_refuses(output, "namespaces", "kernel.apparmor_restrict_unprivileged_userns");
}

#[test]
fn it_names_a_kernel_that_was_booted_without_ipv6() {
    let booted =
        "echo quiet ipv6.disable=1 >cmdline; mount --bind cmdline /proc/cmdline; mount -t tmpfs none /proc/sys/net";
    assert_refuses(with_mounts(&format!("{booted}; ./disco doctor")), "IPv6", "booted with ipv6.disable=1");
}

#[test]
fn it_counts_a_users_limit_on_processes_which_does_not_bind_root() {
    assert_refuses(with_mounts(&format!("prlimit --nproc=100 {NOBODY} ./disco doctor")), "processes", "ulimit -Hu");
    succeeded(with_mounts("prlimit --nproc=100 ./disco doctor"));
    let soft = with_mounts(&format!("prlimit --nproc=100:5000 {NOBODY} ./disco doctor"));
    assert!(String::from_utf8_lossy(&soft.stdout).contains("ok  processes"), "{soft:?}");
}

#[test]
fn it_counts_a_version_1_cgroup_and_the_memory_that_a_template_states() {
    let limited = "mount -t tmpfs none /sys/fs/cgroup
        mkdir /sys/fs/cgroup/memory
        echo 524288000 >/sys/fs/cgroup/memory/memory.limit_in_bytes
        echo total_rss 0 >/sys/fs/cgroup/memory/memory.stat
        echo 4:memory:/ >membership
        mount --bind membership /proc/$$/cgroup
        exec ./disco doctor geo64";
    assert!(succeeded(with_mounts(limited)).contains("500 MiB free"));
    assert_refuses(with_mounts(&format!("{limited} --router yggdrasil")), "memory", "needs about 1106 MiB");
}

#[test]
fn it_says_whether_the_routers_will_have_real_time_priority_and_so_does_a_result() {
    let is_allowed = with_mounts("chrt --fifo 2 true").status.success();
    assert_eq!(succeeded(with_mounts("./disco doctor")).contains("will have real-time priority"), is_allowed);

    let without = "prlimit --rtprio=0 setpriv --bounding-set -sys_nice ./disco";
    assert!(succeeded(with_mounts(&format!("{without} doctor"))).contains("will lack real-time priority"));
    let summary = succeeded(with_mounts(&format!("{without} run line2 --json")));
    assert!(summary.contains("\"real_time_priority\": false"), "{summary}");
}
