//! A lab without a router. It shows what the lab itself costs, and its user may run anything in its nodes.

use std::{collections::HashSet, time::Duration};

use anyhow::Result;
use disco_results::{NO_ROUTER, Routing};
use disco_topology::Index;

use super::{
    contract::{AnyRouter, Boot, Insight, LinkNews, Router},
    template::Template,
};
use crate::{
    convergence::{Judge, Pause},
    host::{Program, requirements::Needs},
    view::LabView,
};

/// A node needs some process, by which it counts as running.
struct NoRouter(Template);

impl AnyRouter {
    pub fn none() -> Result<Self> {
        let text = format!(
            "format = 1\nname = '{NO_ROUTER}'\nprograms = ['sleep']\nforget_seconds = 0\n\
             setup = 'echo \"$DISCO_ADDRESS\"'\ncommand = 'exec sleep 2147483647'"
        );
        Ok(Self(Box::new(NoRouter(Template::parse(NO_ROUTER, &text)?))))
    }
}

impl Router for NoRouter {
    fn routing(&self) -> Routing {
        self.0.routing()
    }

    fn needs(&self) -> Needs {
        self.0.needs()
    }

    fn program(&self, view: &LabView, node: Index, boot: Boot) -> Result<Program> {
        self.0.program(view, node, boot)
    }

    fn links_changed(&self, _: &LabView, _: &[(Index, Vec<LinkNews>)]) -> Result<()> {
        Ok(())
    }

    fn judge(&self, _: HashSet<[Index; 2]>) -> Box<dyn Judge + '_> {
        Box::new(Pause::of(Duration::ZERO))
    }

    fn settling(&self) -> Option<Box<dyn Judge + '_>> {
        None
    }

    fn insight(&self) -> Insight<'_> {
        self.0.insight()
    }

    fn delivers(&self) -> bool {
        false
    }
}
