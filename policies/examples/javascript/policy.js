// A subject policy in JavaScript: CN is the entry's name in lower case, and O is the configuration.

let organization = "";

export const subjectPolicy = {
  configure(text) {
    organization = text.trim();
    return { description: "Names people in lower case", attributes: ["cn"], evaluatorCalls: [], warnings: [] };
  },

  subject(request) {
    const [attribute] = request.context.entry.attributes;
    if (!attribute) throw { code: "missing_attribute", reason: "the directory entry has no `cn`" };
    const name = new TextDecoder().decode(attribute.values[0]).toLowerCase();
    return { rdns: [[{ kind: "CN", value: name }], [{ kind: "O", value: organization }]] };
  },
};
