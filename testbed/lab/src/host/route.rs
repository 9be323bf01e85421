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
    Slurm {
        job: String,
        /// The component that has the host, if the job is heterogeneous.
        component: Option<usize>,
    },
}

/// `srun` takes some hundred options from variables named `SLURM_*` and `SRUN_*`, which the job or the user has set for
/// other steps. `SLURM_CPUS_PER_TASK` would cut a worker down to those cores, and `SLURM_LABELIO` would put a number before
/// each of its lines. So it gets only the variables that begin with these, and which say where the job is.
const KEPT_FOR_SRUN: [&str; 8] = [
    "SLURM_CLUSTER_NAME",
    "SLURM_CLUSTERS",
    "SLURM_CONF",
    "SLURM_HET_SIZE",
    "SLURM_JWT",
    "SLURM_SACK",
    "SLURM_WORKING_CLUSTER",
    "SRUN_CONTAINER",
];

fn is_hidden_from_srun(variable: &str) -> bool {
    let is_slurms = variable.starts_with("SLURM_") || variable.starts_with("SRUN_");
    is_slurms && !KEPT_FOR_SRUN.iter().any(|kept| variable.starts_with(kept))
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
                command = Command::new(ssh);
                if Path::new(ssh).ends_with("ssh") {
                    // Nobody could answer a question for a password, since a lab starts many sessions and may go on in
                    // the background.
                    let user_decides = options.iter().any(|option| option.to_lowercase().contains("batchmode"));
                    command.args((!user_decides).then_some("-oBatchMode=yes"));
                    command.args(wants_terminal.then_some("-t"));
                }
                command.args(options).arg(&self.host).arg(&*shlex::try_quote(&self.program)?);
            }
            Launcher::Slurm { job, component } => {
                command = Command::new("srun");
                for (variable, _) in
                    std::env::vars_os().filter(|(name, _)| is_hidden_from_srun(&name.to_string_lossy()))
                {
                    command.env_remove(variable);
                }
                command.args(component.map(|component| format!("--het-group={component}")));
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
        assert_eq!(
            Vec::from_iter(command.get_args()),
            ["-oBatchMode=yes", "-t", "-p2", "far", "'/my tools/$(disco)'", "lab-worker"]
        );
    }

    #[test]
    fn openssh_asks_no_question_unless_the_user_says_so() {
        let is_batch = |ssh: &str| {
            let launcher = Launcher::Ssh(ssh.split(' ').map(String::from).collect());
            let route = Route { launcher, host: "far".into(), program: "disco".into() };
            route.command(&[], Streams::Pipes).unwrap().get_args().any(|word| word == "-oBatchMode=yes")
        };
        let commands = ["ssh", "/usr/bin/ssh -i key", "ssh -o batchmode=no", "sshpass -e ssh"];
        assert_eq!(commands.map(is_batch), [true, true, false, false]);
    }

    /// The names are from the table `env_vars` in Slurm's `src/srun/opt.c`.
    #[test]
    fn srun_inherits_no_option_that_would_shrink_a_worker_or_touch_its_streams() {
        let cores = ["SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_TRES_PER_TASK", "SLURM_EXACT"];
        let streams = ["SLURM_LABELIO", "SLURM_STDINMODE", "SRUN_OUTPUT", "SLURM_CPUS_PER_TASK_HET_GROUP_1"];
        assert!(cores.into_iter().chain(streams).all(is_hidden_from_srun));
        assert!(!["SLURM_CONF", "SLURM_CONF_SERVER", "PATH"].into_iter().any(is_hidden_from_srun));
    }
}
