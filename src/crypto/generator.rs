//! Where a node's short-lived secrets come from. The node has no way of its own to ask the operating system.

use ring::hmac::{HMAC_SHA256, Key, sign};

use crate::identity::Secret;

/// The first bytes of an HMAC-SHA256, at most 32.
pub(crate) fn hmac<const N: usize>(secret: &[u8], message: &[u8]) -> [u8; N] {
    let tag = sign(&Key::new(HMAC_SHA256, secret), message);
    std::array::from_fn(|place| tag.as_ref()[place])
}

/// Gives new random bytes each time that it is called.
pub(crate) type EntropySource = fn() -> [u8; 32];

/// A chain of HMACs from the driver's entropy. Each step forgets the key before it, so whoever reads a node's memory
/// cannot work out the secrets that it has already thrown away. With a source of fresh entropy, nor can they work out
/// those to come, and two copies of the node draw different ones.
#[derive(Debug)]
pub(crate) struct Generator {
    key: Secret,
    source: Option<EntropySource>,
}

impl Generator {
    pub(crate) fn new(seed: [u8; 32], source: Option<EntropySource>) -> Self {
        Self { key: Secret::new(seed), source }
    }

    pub(crate) fn draw(&mut self) -> Secret {
        if let Some(source) = self.source {
            self.key = Secret::new(hmac(self.key.expose(), &source()));
        }
        let [next, drawn] = [[0], [1]].map(|label| Secret::new(hmac(self.key.expose(), &label)));
        self.key = next;
        drawn
    }

    /// Bytes that may be shown to others, since they tell nothing of the secrets.
    pub(crate) fn random<const N: usize>(&mut self) -> [u8; N] {
        let drawn = self.draw();
        std::array::from_fn(|place| drawn.expose()[place])
    }

    pub(crate) fn fork(&mut self) -> Self {
        Self { key: self.draw(), source: self.source }
    }
}

impl snow::types::Random for Generator {
    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), snow::Error> {
        out.chunks_mut(32).for_each(|chunk| chunk.copy_from_slice(&self.draw().expose()[..chunk.len()]));
        Ok(())
    }
}
