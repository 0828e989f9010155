//! A route with the types of its request and its reply, which both ends take from one constant.

use std::marker::PhantomData;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

/// `Request` is `()` for a route that takes no body.
pub struct Route<Request, Reply> {
    pub method: &'static str,
    /// `{}` stands for one segment: an ID or a name.
    path: &'static str,
    id: String,
    types: PhantomData<fn(Request) -> Reply>,
}

/// The reply of a route that has nothing to tell.
#[derive(Serialize, Deserialize)]
pub struct Done {}

impl<Request, Reply> Route<Request, Reply> {
    pub(super) const fn new(method: &'static str, path: &'static str) -> Self {
        Self { method, path, id: String::new(), types: PhantomData }
    }

    /// The route to the thing with this ID or name, which must need no escaping.
    pub fn of(self, id: &str) -> Self {
        Self { id: id.into(), ..self }
    }

    pub fn path(&self) -> String {
        self.path.replace("{}", &self.id)
    }

    /// If a request is for this route, the ID in its path, which is empty if the route has none.
    pub fn find(&self, method: &str, path: &str) -> Option<String> {
        let (before, after) = self.path.split_once("{}").unwrap_or((self.path, ""));
        let id = path.strip_prefix(before)?.strip_suffix(after)?;
        let fits =
            self.method == method && !id.contains('/') && id.is_empty() == (before == self.path);
        fits.then(|| percent_decode_str(id).decode_utf8_lossy().into())
    }
}
