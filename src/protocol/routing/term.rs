//! This node's own terms as a landmark, which it signs in a secure network.

use crate::{Time, crypto::Keyring, identity::Statement, wire::Term};

#[derive(Debug)]
pub(super) struct Terms {
    /// The first number in a plain network.
    nonce: u32,
    /// The number of the present term, or else of the next.
    number: Option<u64>,
    present: Option<Term>,
}

impl Terms {
    pub(super) fn new(nonce: u32) -> Self {
        Self { nonce, number: None, present: None }
    }

    /// The present term. It begins one if there is none.
    pub(super) fn hold(&mut self, now: Time, keyring: Option<&Keyring>) -> Term {
        let number = self.number(now, keyring);
        self.present.get_or_insert_with(|| sign(keyring, Statement::Term, number)).clone()
    }

    /// Ends the present term if there is one, and returns the resignation.
    pub(super) fn resign(&mut self, keyring: Option<&Keyring>) -> Option<Term> {
        let number = self.present.take()?.number;
        self.number = Some(number.wrapping_add(1));
        Some(sign(keyring, Statement::Resignation, number))
    }

    /// The others would refuse a term that a resignation has ended, whoever has made that. So the next one is later.
    pub(super) fn handle_resignation(&mut self, now: Time, keyring: Option<&Keyring>, resignation: &Term) {
        if resignation.ends(self.number(now, keyring)) {
            self.number = Some(resignation.number.wrapping_add(1));
            self.present = None;
        }
    }

    /// Takes a term of this node's that somebody offers. If it is an earlier one, this returns a resignation for them all.
    pub(super) fn disown(&mut self, now: Time, keyring: Option<&Keyring>, offered: &Term) -> Option<Term> {
        let number = self.number(now, keyring);
        // Only signed terms have an order.
        (keyring.is_some() && offered.number < number).then(|| sign(keyring, Statement::Resignation, number - 1))
    }

    fn number(&mut self, now: Time, keyring: Option<&Keyring>) -> u64 {
        *self.number.get_or_insert_with(|| keyring.map_or(self.nonce.into(), |keyring| keyring.trust.date(now).0))
    }
}

fn sign(keyring: Option<&Keyring>, statement: Statement, number: u64) -> Term {
    let Some(keyring) = keyring else { return Term::unsigned(number) };
    Term { number, proof: Some(Box::new(keyring.attest(statement, &Term::signed_part(keyring.id(), number)))) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_takes_a_new_term_after_its_resignation_whoever_has_made_that() {
        let mut terms = Terms::new(1);
        assert_eq!([terms.hold(Time(0), None), terms.hold(Time(0), None)].map(|term| term.number), [1, 1]);
        assert_eq!([terms.resign(None), terms.resign(None)], [Some(Term::unsigned(1)), None]);
        for (resigned, held) in [(1, 2), (2, 3), (9, 3)] {
            terms.handle_resignation(Time(0), None, &Term::unsigned(resigned));
            assert_eq!(terms.hold(Time(0), None).number, held);
        }
    }
}
