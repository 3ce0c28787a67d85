//! Dogtag's groups, from which its users get their rights.

use std::collections::{BTreeSet, HashSet};

use super::{People, directory_draft::folded_dn};
use crate::{
    adapters::directory::Entry,
    app::dogtag::{Import, ledger::Membership, report::Omissions},
};

impl Import<'_> {
    /// Returns how many memberships are new. A group of the same name here gets the members.
    pub(super) fn plan_groups(&mut self, groups: &[Entry], people: &mut People) -> usize {
        let mut in_export = BTreeSet::new();
        let mut strangers = Omissions::default();
        let mut count = 0;
        for dogtags in groups {
            let Some(name) = dogtags.text("cn") else { continue };
            let mut group = people.directory.group(name);
            let mut members: HashSet<_> = group.texts("member").map(folded_dn).collect();
            let before = group.values("member").len();
            for member in dogtags.texts("uniqueMember").chain(dogtags.texts("member")) {
                let Some(user) = people.by_origin.get(&folded_dn(member)) else {
                    strangers.add("of someone who is not an imported user", || format!("{name}: {member}"));
                    continue;
                };
                let membership = Membership { group: name.into(), user: user.name.clone() };
                in_export.insert(membership.clone());
                if self.ledger.memberships.insert(membership) && members.insert(folded_dn(&user.dn)) {
                    group.values_mut("member").push(user.dn.clone().into());
                }
            }
            if group.values("member").len() > before {
                count += group.values("member").len() - before;
                people.directory.put(group);
            }
        }

        self.report.not_carried.extend(strangers.lines("group membership"));

        for Membership { group, user } in self.ledger.memberships.difference(&in_export).filter(|_| !groups.is_empty())
        {
            let Some(entry) = people.directory.user(user) else { continue };
            if people.directory.group(group).texts("member").any(|member| folded_dn(member) == folded_dn(&entry.dn)) {
                self.report
                    .to_do
                    .push(format!("{user} has left {group} in Dogtag, and not here; see `kennel user leave`"));
            }
        }
        count
    }
}
