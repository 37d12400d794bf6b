import { type ErrorKind, messageOf, Scd2Error } from "./errors.ts";

const NO_PERMISSION = "permission is denied. Grant this user access, or choose another path";
const NOT_A_FOLDER = "a part of the path is a file, not a folder. Correct the path";

const CAUSES: Record<string, readonly [ErrorKind, string]> = {
  ENOSPC: ["service", "the disk is full. Free some space and run the command again"],
  EDQUOT: ["service", "the disk quota is used up. Free some space and run the command again"],
  EFBIG: ["service", "the file is larger than the system allows. Raise `ulimit -f` and run the command again"],
  EMFILE: ["service", "too many files are open. Raise `ulimit -n` and run the command again"],
  EACCES: ["usage", NO_PERMISSION],
  EPERM: ["usage", NO_PERMISSION],
  EROFS: ["usage", "the file system is read-only. Choose another path"],
  ENOENT: ["usage", "it does not exist. Correct the path"],
  ENOTDIR: ["usage", NOT_A_FOLDER],
  EEXIST: ["usage", NOT_A_FOLDER],
  EISDIR: ["usage", "it is a folder, not a file. Correct the path"],
  ELOOP: ["usage", "its symbolic links form a loop. Correct the links"],
  ENAMETOOLONG: ["usage", "the name is too long. Choose a shorter one"],
};

/** Explains a Node file-system error as "Cannot <action> <path>: cause. Remedy." An `Scd2Error` passes through. */
export function fileError(error: unknown, action: string, path: string): Scd2Error {
  if (error instanceof Scd2Error) return error;
  const [kind, cause] = CAUSES[codeOf(error)] ?? [
    "service",
    `${messageOf(error)}. Check the disk and run the command again`,
  ];
  return new Scd2Error(kind, `Cannot ${action} ${path}: ${cause}.`, { cause: error });
}

/** The `code` of a system or driver error, or "". */
export function codeOf(error: unknown): string {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : "";
}

export function isAbsent(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR"].includes(codeOf(error));
}
