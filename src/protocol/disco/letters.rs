//! Sending what the layers have written, and taking the naming layer's messages. A secure node signs those.

use super::driving::Running;
use crate::{
    NodeId, Outcome,
    identity::Statement,
    inspect::Stage,
    protocol::{
        outbox::{Letter, Way},
        timers,
    },
    wire::{Attested, Header, Kind, Trail, codec},
};

/// No signed record is shorter than this.
const SHORTEST_RECORD: usize = 160;

/// Gossip holds only records, which their owners have signed. A roll call can at worst bring a false warning.
fn is_signed(kind: Kind) -> bool {
    matches!(kind, Kind::Resolution | Kind::Overlay)
}

fn signed_part(kind: Kind, to: NodeId, message: &[u8]) -> Vec<u8> {
    [&[kind as u8][..], &to.to_bytes(), message].concat()
}

impl Running<'_> {
    pub(super) fn send_letters(&mut self) {
        while let Some(letter) = self.node.outbox.letters.pop_front() {
            let sent = self.send_letter(letter);
            self.node.outbox.note(sent);
        }
    }

    pub(super) fn send_letter(&mut self, Letter { kind, to, way, payload }: Letter) -> Outcome {
        let mut header = Header::new(kind, self.node.id, to);
        if kind == Kind::Greeting {
            let may_be_cut = matches!(way, Way::Address(_) | Way::Waypoints(_));
            let lists_stops = may_be_cut && self.node.options.shortcuts.cut_along_path();
            header.trail = Some(Trail { stops: lists_stops.then(Vec::new), ..Trail::default() });
        }
        match way {
            Way::Name => {}
            Way::Address(address) => header.head_for(&address),
            Way::Reversed(route) => header.follow(Stage::Reversed, route),
            Way::Waypoints(stops) => {
                header.stage = Stage::Waypoints;
                header.waypoints = stops;
            }
        }
        let payload = self.sign(kind, to, payload);
        self.route(header, &payload)
    }

    pub(super) fn sign(&self, kind: Kind, to: NodeId, message: Vec<u8>) -> Vec<u8> {
        let Some(keyring) = self.links.keyring().filter(|_| is_signed(kind)) else { return message };
        let attestation = keyring.attest(Statement::Letter, &signed_part(kind, to, &message));
        codec::encode(&Attested { attestation, message })
    }

    /// Takes a message of the database, the overlay, gossip or a roll call.
    pub(super) fn accept_letter(&mut self, Header { kind, source, .. }: Header, payload: &[u8]) -> Outcome {
        let verified = self.verify(kind, source, payload)?;
        let (names, mut context) = self.naming();
        names.handle_message(&mut context, kind, source, verified.as_deref().unwrap_or(payload))
    }

    /// Returns the message inside a signed payload. It charges for every record that a payload could hold, so that the
    /// naming layer never has to refuse one that it has already acknowledged.
    fn verify(&mut self, kind: Kind, source: NodeId, payload: &[u8]) -> Outcome<Option<Vec<u8>>> {
        let Some(keyring) = self.links.keyring().filter(|_| kind != Kind::RollCall) else { return Ok(None) };
        // Anybody can gossip in any name, so that must not use up what the others need.
        let budget = if is_signed(kind) { &mut self.node.signature_checks } else { &mut self.node.rumor_checks };
        budget.spend(self.now, timers::SIGNATURE_CHECKS)?;
        let mut verified = None;
        if is_signed(kind) {
            let Attested { attestation, message } = codec::decode(payload)?;
            let signed = signed_part(kind, self.node.id, &message);
            keyring.trust.verify_attestation(self.now, source, (Statement::Letter, &signed), &attestation)?;
            verified = Some(message);
        }
        let records = verified.as_deref().unwrap_or(payload).len() / SHORTEST_RECORD;
        budget.charge(self.now, timers::SIGNATURE_CHECKS, records as u32);
        Ok(verified)
    }
}
