//! The certificates that a relying party is given: one path to a root, and the roots to trust.

use super::{
    catalog::{Catalog, Generation, Links},
    record::EndReason,
};
use crate::{
    base::time::Time,
    model::issuer::{GenerationId, IssuerName},
    pki::x509::Certificate,
};

impl Catalog {
    /// From the generation's key up to a root. Where roots are linked, it passes through one root's key on the way to
    /// another, so it verifies for a client that trusts either.
    pub fn path<'a>(&'a self, generation: &'a Generation, now: Time) -> Vec<&'a Certificate> {
        let mut path = Vec::new();
        let mut top = generation;
        while let Some(parent) = self.parent_of(top) {
            path.push(top.certificate());
            top = parent;
        }

        let own_root = top;
        while let Some((link, successor)) = self.link_to_successor(top, now) {
            path.push(link);
            top = successor;
        }
        if top.id == own_root.id {
            while let Some((link, predecessor)) = self.link_to_predecessor(top, now) {
                path.push(link);
                top = predecessor;
            }
        }
        path.extend(&top.chain);
        path
    }

    /// The usual path first. Then the generation's own chain, if that is shorter for passing through no link.
    pub fn paths<'a>(&'a self, generation: &'a Generation, now: Time) -> Vec<Vec<&'a Certificate>> {
        let mut paths = vec![self.path(generation, now), generation.chain.iter().collect()];
        paths.dedup();
        paths
    }

    pub fn parent_of(&self, generation: &Generation) -> Option<&Generation> {
        self.get(generation.parent.as_ref()?).ok()
    }

    /// A successor that is only staged may still be canceled, so no path depends on it.
    fn link_to_successor(&self, root: &Generation, now: Time) -> Option<(&Certificate, &Generation)> {
        let (links, successor) = self.generations_of(&root.id.issuer).find_map(|later| {
            let links = later.links.as_ref().filter(|links| links.predecessor == root.id)?;
            Some((links, later))
        })?;
        let is_usable = successor.has_started(now)
            && successor.end.is_none()
            && !root.has_ended_as(EndReason::Compromised)
            && now <= links.old_by_new.not_after;
        is_usable.then_some((&links.old_by_new, successor))
    }

    fn link_to_predecessor<'a>(&'a self, root: &'a Generation, now: Time) -> Option<(&'a Certificate, &'a Generation)> {
        let Links { predecessor, new_by_old, .. } = root.links.as_ref()?;
        let predecessor = self.get(predecessor).ok()?;
        let is_usable = predecessor.end.is_none() && root.end.is_none() && now <= new_by_old.not_after;
        is_usable.then_some((new_by_old, predecessor))
    }

    /// The generation, and those here that are above it.
    pub fn ancestry<'a>(&'a self, generation: &'a Generation) -> impl Iterator<Item = &'a Generation> {
        std::iter::successors(Some(generation), |below| self.parent_of(below))
    }

    pub fn is_at_or_below(&self, generation: &Generation, ancestor: &GenerationId) -> bool {
        self.ancestry(generation).any(|above| above.id == *ancestor)
    }

    /// The generations at the top of an issuer's chains, with their predecessors and successors, unless they have ended.
    fn tops(&self, name: &IssuerName) -> Vec<&Generation> {
        let live = self.generations_of(name).filter(|generation| generation.end.is_none());
        let mut top_names: Vec<_> = live.filter_map(|it| self.ancestry(it).last()).map(|top| &top.id.issuer).collect();
        top_names.sort();
        top_names.dedup();
        let tops = top_names.into_iter().flat_map(|name| self.generations_of(name));
        tops.filter(|top| top.end.is_none() && top.parent.is_none()).collect()
    }

    /// What to trust in order to verify all that an issuer has signed, or is staged to sign. Oldest first.
    pub fn roots(&self, name: &IssuerName, now: Time) -> Vec<&Certificate> {
        let mut tops = self.tops(name);
        if tops.iter().any(|top| now <= top.expires_at()) {
            tops.retain(|top| now <= top.expires_at());
        }
        without_repeats(tops.into_iter().filter_map(|top| top.chain.last()))
    }

    /// The roots before this one that its chain passes through, nearest first.
    pub fn linked_predecessors<'a>(&'a self, root: &'a Generation, now: Time) -> impl Iterator<Item = &'a Generation> {
        let predecessor = move |root: &&'a Generation| Some(self.link_to_predecessor(root, now)?.1);
        std::iter::successors(Some(root), predecessor).skip(1)
    }

    /// The path, the roots, and the links between those in both directions, as EST gives them (RFC 7030, 4.1.3).
    pub fn all_around<'a>(&'a self, generation: &'a Generation, now: Time) -> Vec<&'a Certificate> {
        let tops = self.tops(&generation.id.issuer);
        let is_live = |id: &GenerationId| tops.iter().any(|top| top.id == *id);
        let links = tops.iter().filter_map(|top| top.links.as_ref()).filter(|links| is_live(&links.predecessor));
        let links = links.flat_map(|links| [&links.new_by_old, &links.old_by_new]).filter(|link| now <= link.not_after);
        without_repeats(generation.chain.iter().chain(self.roots(&generation.id.issuer, now)).chain(links))
    }
}

fn without_repeats<'a>(certificates: impl Iterator<Item = &'a Certificate>) -> Vec<&'a Certificate> {
    let mut distinct: Vec<&Certificate> = Vec::new();
    for certificate in certificates {
        if !distinct.iter().any(|earlier| earlier.der == certificate.der) {
            distinct.push(certificate);
        }
    }
    distinct
}
