//! How many more processes and how much more memory this process may take, under each limit that Linux can set.

use std::{
    fs,
    path::{Path, PathBuf},
};

use nix::{
    sys::resource::{Resource, getrlimit, setrlimit},
    unistd::getuid,
};

/// The room under one limit on processes, which count with their threads.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ProcessRoom {
    pub processes: u64,
    /// What the user would have to raise.
    pub limit: &'static str,
}

/// Under the tightest limit. It raises the user's soft limit, which must be done before a user namespace is made, since
/// that keeps the limit of its beginning.
pub(super) fn for_processes() -> Option<ProcessRoom> {
    let load = fs::read_to_string("/proc/loadavg").unwrap_or_default();
    let running: u64 = load.split(['/', ' ']).nth(4).and_then(|count| count.parse().ok()).unwrap_or(0);
    let in_kernel = |name: &str| Some(number(format!("/proc/sys/kernel/{name}"))?.saturating_sub(running));
    let in_cgroups = Cgroups::own().room("pids", "pids.max", |group| number(group.join("pids.current")));
    let rooms = [
        (in_kernel("pid_max"), "the sysctl kernel.pid_max"),
        (in_kernel("threads-max"), "the sysctl kernel.threads-max"),
        (in_cgroups, "the cgroup's pids.max (Docker's --pids-limit, systemd's TasksMax)"),
        (for_users_processes(), "your limit on processes (ulimit -Hu, or nproc in /etc/security/limits.conf)"),
    ];
    rooms.into_iter().filter_map(|(room, limit)| Some(ProcessRoom { processes: room?, limit })).min()
}

/// Under `RLIMIT_NPROC`, which counts all of a user's threads. It binds everybody but the machine's real root.
fn for_users_processes() -> Option<u64> {
    let user_ids = fs::read_to_string("/proc/self/uid_map").unwrap_or_else(|_| "0 0".into());
    if getuid().is_root() && user_ids.split_whitespace().take(2).eq(["0", "0"]) {
        return None;
    }
    let (_, hard) = getrlimit(Resource::RLIMIT_NPROC).ok()?;
    setrlimit(Resource::RLIMIT_NPROC, hard, hard).ok()?;
    let entries = fs::read_dir("/proc").ok()?.flatten();
    let processes = entries.filter(|entry| entry.file_name().as_encoded_bytes()[0].is_ascii_digit());
    let statuses = processes.map(|process| process.path().join("status"));
    let own = statuses.filter(|status| field(status, "Uid:") == Some(getuid().as_raw().into()));
    Some(hard.saturating_sub(own.filter_map(|status| field(status, "Threads:")).sum()))
}

/// In bytes, whatever this process may use of it.
pub(crate) fn free_kernel_memory() -> Option<u64> {
    field("/proc/meminfo", "MemAvailable:").map(|kib| kib << 10)
}

/// In bytes, if anything limits it.
pub(crate) fn free_memory() -> Option<u64> {
    free_kernel_memory().into_iter().chain(Cgroups::own().memory_room()).min()
}

/// The control groups that a process is in.
struct Cgroups {
    mounted_at: PathBuf,
    /// The text of its `/proc/PID/cgroup`.
    membership: String,
}

impl Cgroups {
    fn own() -> Self {
        let membership = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        Self { mounted_at: "/sys/fs/cgroup".into(), membership }
    }

    /// A group's use of memory counts its page cache, which the kernel gives up. So only the programs' own is counted.
    fn memory_room(&self) -> Option<u64> {
        let used = |key| move |group: &Path| field(group.join("memory.stat"), key);
        let version_1 = self.room("memory", "memory.limit_in_bytes", used("total_rss"));
        version_1.or_else(|| self.room("memory", "memory.max", used("anon")))
    }

    /// The least room under a limit, in the process's own group and those above it.
    fn room(&self, controller: &str, limit: &str, used: impl Fn(&Path) -> Option<u64>) -> Option<u64> {
        let own = self.folder_for(controller)?;
        own.ancestors().filter_map(|group| Some(number(group.join(limit))?.saturating_sub(used(group)?))).min()
    }

    /// Version 1 has a tree for each controller. Version 2 has one tree, with no name, for all the rest.
    fn folder_for(&self, controller: &str) -> Option<PathBuf> {
        let folder_in = |tree: &str| {
            let mut groups = self.membership.lines().filter_map(|line| line.split_once(':')?.1.split_once(":/"));
            let (_, group) = groups.find(|(trees, _)| trees.split(',').any(|name| name == tree))?;
            Some(self.mounted_at.join(tree).join(group))
        };
        folder_in(controller).or_else(|| folder_in(""))
    }
}

pub(super) fn number(path: impl AsRef<Path>) -> Option<u64> {
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

/// The number after `key`, in a file with a key and a number on each line.
pub(super) fn field(path: impl AsRef<Path>, key: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    let mut lines = text.lines().map(str::split_whitespace);
    lines.find_map(|mut words| (words.next()? == key).then(|| words.next()?.parse().ok())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn memory_room(membership: &str, files: &[(&str, &str)]) -> Option<u64> {
        let mount = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = mount.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        Cgroups { mounted_at: mount.path().into(), membership: membership.into() }.memory_room()
    }

    #[test]
    fn both_versions_of_cgroups_limit_the_memory() {
        let version_1 = [
            ("memory/job/memory.limit_in_bytes", "1000\n"),
            ("memory/job/memory.stat", "rss 1\ntotal_cache 500\ntotal_rss_huge 7\ntotal_rss 300\n"),
            ("memory/job/step/memory.limit_in_bytes", "9223372036854771712\n"),
            ("memory/job/step/memory.stat", "total_rss 100\n"),
        ];
        assert_eq!(memory_room("5:cpu,cpuacct:/\n4:memory:/job/step\n0::/\n", &version_1), Some(700));
        // A container sees the host's name for its group, which is mounted as the root.
        let container = [("memory/memory.limit_in_bytes", "50\n"), ("memory/memory.stat", "total_rss 10\n")];
        assert_eq!(memory_room("4:memory:/docker/abc\n", &container), Some(40));
        let version_2 = [("job/memory.max", "1000\n"), ("job/memory.stat", "anon 200\nfile 700\n")];
        assert_eq!(memory_room("0::/job\n", &version_2), Some(800));
        assert_eq!(memory_room("0::/\n", &version_2), None);
    }
}
