/** The blocks whose label ends as given, without the text around them or stray white space. */
export function pemBlocks(text: string, label: "CERTIFICATE" | "PRIVATE KEY" | "CRL" | "DH PARAMETERS"): string[] {
  const blocks = text.match(new RegExp(`-----BEGIN [A-Z\\d ]*${label}-----[^]*?(-----END [A-Z\\d ]+-----|$)`, "g"));
  return blocks?.map((block) => `${block.split(/\r\n?|\n/).map((line) => line.trim()).join("\n")}\n`) ?? [];
}
