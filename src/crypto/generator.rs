//! Secrets for a node that cannot ask the operating system for them.

use ring::hmac;

use crate::identity::Bytes;

/// A chain of HMACs from the driver's entropy. Each step forgets the key before it, so whoever reads a node's memory
/// cannot work out the secrets that it has already thrown away.
#[derive(Debug)]
pub(crate) struct Generator(pub Bytes<32>);

impl Generator {
    pub(super) fn draw(&mut self) -> Bytes<32> {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.0.0);
        let [next, drawn] = [[0], [1]].map(|label| hmac::sign(&key, &label));
        self.0 = Bytes(std::array::from_fn(|place| next.as_ref()[place]));
        Bytes(std::array::from_fn(|place| drawn.as_ref()[place]))
    }

    /// Bytes that may be shown to others, since they tell nothing of the secrets.
    pub(crate) fn random<const N: usize>(&mut self) -> [u8; N] {
        let drawn = self.draw();
        std::array::from_fn(|place| drawn.0[place])
    }

    pub(crate) fn fork(&mut self) -> Self {
        Self(self.draw())
    }
}

impl snow::types::Random for Generator {
    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), snow::Error> {
        out.chunks_mut(32).for_each(|chunk| chunk.copy_from_slice(&self.draw().0[..chunk.len()]));
        Ok(())
    }
}
