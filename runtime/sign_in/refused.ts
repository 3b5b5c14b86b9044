/** The provider has said no. Any other error means that it gave no usable answer. */
export class Refused extends Error {}
