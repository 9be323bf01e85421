//! How to run this program on another machine.

use std::{path::Path, process::Command};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

/// What starts programs on other machines, and checks who may.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Launcher {
    /// These words, followed by the host and the program.
    Ssh(Vec<String>),
    /// A step of the allocation with this id.
    Slurm { job: String },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Route {
    pub launcher: Launcher,
    pub host: String,
    /// Where this program is on that host.
    pub program: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Streams {
    Pipes,
    Terminal,
}

impl Route {
    /// The arguments must mean nothing to a shell, since some launchers pass them through one and some do not.
    pub(crate) fn command(&self, arguments: &[&str], streams: Streams) -> Result<Command> {
        let wants_terminal = streams == Streams::Terminal;
        let mut command;
        match &self.launcher {
            Launcher::Ssh(words) => {
                let (ssh, options) = words.split_first().context("the command for ssh is empty")?;
                let is_openssh = Path::new(ssh).ends_with("ssh");
                command = Command::new(ssh);
                command.args(options).args((wants_terminal && is_openssh).then_some("-t"));
                command.arg(&self.host).arg(&*shlex::try_quote(&self.program)?);
            }
            Launcher::Slurm { job } => {
                command = Command::new("srun");
                command.args([format!("--jobid={job}"), format!("--nodelist={}", self.host)]);
                // One task, with all that the job has on that node, beside the job's other steps.
                command.args(["--nodes=1", "--ntasks=1", "--whole", "--overlap", "--cpu-bind=none", "--quiet"]);
                command.args(wants_terminal.then_some("--pty")).arg(&self.program);
            }
        }
        command.args(arguments);
        Ok(command)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_stays_one_word_through_the_remote_shell() {
        let launcher = Launcher::Ssh(vec!["ssh".into(), "-p2".into()]);
        let route = Route { launcher, host: "far".into(), program: "/my tools/$(disco)".into() };
        let command = route.command(&["lab-worker"], Streams::Terminal).unwrap();
        assert_eq!(Vec::from_iter(command.get_args()), ["-p2", "-t", "far", "'/my tools/$(disco)'", "lab-worker"]);
    }
}
